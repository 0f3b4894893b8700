import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const require = createRequire(import.meta.url);

/** An esbuild plugin that gives `contents` where the file or folder `from` imports `specifier`. */
export const substitute = (name, specifier, from, contents) => ({
  name,
  setup(build) {
    build.onResolve({ filter: new RegExp(`^${specifier}$`) }, ({ importer }) =>
      `${importer.replaceAll('\\', '/')}/`.includes(`${from}/`) ? { path: name, namespace: name } : undefined,
    );
    build.onLoad({ filter: /^/, namespace: name }, () => ({ contents, resolveDir: resolve('.') }));
  },
});

/** The device SDK brings its own Blob SDK for uploads, which the connector never makes: 2 MB on the cold path. */
export const withoutFileUpload = () =>
  substitute(
    'no-file-upload',
    '@azure/storage-blob',
    '/node_modules/azure-iot-device/dist',
    'throw new Error("File upload is not part of this bundle.");',
  );

/** The modules that compile a schema, each with a call that makes it do so. */
const VALIDATORS = {
  'shared/features/config/validate': ({ schemaProblems }) => schemaProblems({}),
  'shared/systems/tts/message': ({ readMessage }) => readMessage({ end_device_ids: { device_id: 'device' } }),
};

/** `schema` with each distinct object as a definition, and so as a function that V8 compiles only if it is called. */
function inParts(schema) {
  const names = new Map();
  const parts = JSON.parse(JSON.stringify(schema), (key, value) => {
    if (key === '' || value?.type !== 'object') return value;
    const text = JSON.stringify(value);
    if (!names.has(text)) names.set(text, `part${names.size}`);
    return { $ref: `#/definitions/${names.get(text)}` };
  });
  const definitions = Object.fromEntries([...names].map(([text, name]) => [name, JSON.parse(text)]));
  return { ...parts, definitions };
}

/** The code of the validator that `use` compiles, with that module's own schema and options. */
function validatorCodeOf(use) {
  const Ajv = require('ajv');
  const { compile } = Ajv.prototype;
  let code;
  Ajv.prototype.compile = function (schema) {
    Object.assign(this.opts.code, { source: true, esm: true, optimize: 1 });
    this.opts.inlineRefs = false;
    const validate = compile.call(this, inParts(schema));
    code = require('ajv/dist/standalone')(this, validate);
    return validate;
  };
  try {
    use();
  } finally {
    Ajv.prototype.compile = compile;
  }
  return code;
}

/** Loading ajv and compiling schemas is the largest single cost of a cold start, so it is done here. */
export const withCompiledSchemas = () =>
  Object.entries(VALIDATORS).map(([module, use]) =>
    substitute(
      module,
      'ajv',
      `/${module}.ts`,
      `${validatorCodeOf(() => use(require(`../dist/${module}.js`))).replace(/export default \w+;/, '')}
      export default class { compile() { return validate; } }`,
    ),
  );

/** The page's script is the source text of functions, into which bundling would put calls to its own helpers. */
export const withRenderedPage = () => ({
  name: 'rendered-page',
  setup(build) {
    build.onLoad({ filter: /[\\/]features[\\/]status[\\/]page\.ts$/ }, () => ({
      contents: Object.entries(require('../dist/shared/features/status/page.js'))
        .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};`)
        .join('\n'),
    }));
  },
});
