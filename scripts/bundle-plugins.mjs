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

/** Compiling the configuration's schema is the largest single cost of a cold start, so it is done here. */
export function withCompiledSchema() {
  const Ajv = require('ajv');
  const standaloneCode = require('ajv/dist/standalone');
  const { configSchema } = require('../dist/shared/config/schema.js');
  const ajv = new Ajv({ allErrors: true, verbose: true, strict: false, code: { source: true, esm: true } });
  return substitute(
    'compiled-schema',
    'ajv',
    /\/shared\/config\/validate\.ts$/,
    `${standaloneCode(ajv, ajv.compile(configSchema)).replace(/export default \w+;/, '')}
    export default class { compile() { return validate; } }`,
  );
}
