// Modules that the SDKs import at once but call only for a feature that an uplink does not use.
import { createRequire } from 'node:module';
import { substitute } from './bundle-plugins.mjs';

const require = createRequire(import.meta.url);

/** Each is a function, or has members, or both. The chunk's name, who imports it, and as what. */
const DEFERRED = [
  ['lodash', 'azure-iot-device', 'lodash'],
  ['traverse', 'azure-iot-device', 'traverse'],
  ['crontab', 'azure-iot-device-http', 'node-crontab'],
  ['jsonwebtoken', '@azure/msal-node', 'jsonwebtoken'],
  ['http-proxy', '@typespec/ts-http-runtime', 'http-proxy-agent'],
  ['https-proxy', '@typespec/ts-http-runtime', 'https-proxy-agent'],
  ['http2', 'undici/lib/dispatcher/client.js', './client-h2.js'],
  ['fetch-body', 'undici/lib/dispatcher/client-h1.js', '../web/fetch/body.js'],
].map(([name, importer, specifier]) => ({
  chunk: `deferred-${name}`,
  importer,
  specifier,
  path: createRequire(require.resolve(importer)).resolve(specifier),
}));

/** Looks like the module, and loads its chunk on the first call or the first use of a member. */
const standIn = ({ chunk, path }) => `
  const load = () => require('./${chunk}.js');
  module.exports = (...args) => load()(...args);
  for (const name of ${JSON.stringify(Object.keys(require(path)))}) {
    Object.defineProperty(module.exports, name, { enumerable: true, get: () => load()[name] });
  }`;

/** What esbuild needs to give each a chunk of its own. */
export const deferred = {
  entryPoints: Object.fromEntries(DEFERRED.map(({ chunk, path }) => [chunk, path])),
  external: DEFERRED.map(({ chunk }) => `./${chunk}.js`),
  plugins: DEFERRED.map((module) =>
    substitute(module.chunk, module.specifier, `/node_modules/${module.importer}`, standIn(module)),
  ),
};
