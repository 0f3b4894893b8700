import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const require = createRequire(import.meta.url);

/** An esbuild plugin that gives `contents` where a file that matches `importers` imports `specifier`. */
const substitute = (name, specifier, importers, contents) => ({
  name,
  setup(build) {
    build.onResolve({ filter: new RegExp(`^${specifier}$`) }, ({ importer }) =>
      importers.test(importer.replaceAll('\\', '/')) ? { path: name, namespace: name } : undefined,
    );
    build.onLoad({ filter: /^/, namespace: name }, () => ({ contents, resolveDir: resolve('.') }));
  },
});

/** The device SDK brings its own Blob SDK for uploads, which the connector never makes: 2 MB on the cold path. */
export const withoutFileUpload = () =>
  substitute(
    'no-file-upload',
    '@azure/storage-blob',
    /\/node_modules\/azure-iot-device\/dist\//,
    'throw new Error("File upload is not part of this bundle.");',
  );

/** The modules that compile a schema, each with a call that makes it do so. */
const VALIDATORS = {
  'shared/config/validate': ({ schemaProblems }) => schemaProblems({}),
  'shared/tts/message': ({ readMessage }) => readMessage({ end_device_ids: { device_id: 'device' } }),
};

/** The code of the validator that `use` compiles, with that module's own schema and options. */
function validatorCodeOf(use) {
  const Ajv = require('ajv');
  const { compile } = Ajv.prototype;
  let code;
  Ajv.prototype.compile = function (schema) {
    Object.assign(this.opts.code, { source: true, esm: true, optimize: 1 });
    const validate = compile.call(this, schema);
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
      new RegExp(`/${module}\\.ts$`),
      `${validatorCodeOf(() => use(require(`../dist/${module}.js`))).replace(/export default \w+;/, '')}
      export default class { compile() { return validate; } }`,
    ),
  );

/** The page's script is the source text of functions, into which bundling would put calls to its own helpers. */
export const withRenderedPage = () => ({
  name: 'rendered-page',
  setup(build) {
    build.onLoad({ filter: /[\\/]shared[\\/]status[\\/]page\.ts$/ }, () => ({
      contents: Object.entries(require('../dist/shared/status/page.js'))
        .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};`)
        .join('\n'),
    }));
  },
});
