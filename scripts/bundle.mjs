// Makes the deployment package in out/app, and the commands of azd's hooks in out/hooks. Neither needs node_modules.
import { build, transform } from 'esbuild';
import { readFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { replaceFiles } from './files.mjs';
import { manifestOf, noticesOf } from './notices.mjs';
import { generateStatusPage } from './status-page.mjs';

const APP = resolve('out/app');
const COPIED = ['host.json', 'local.settings.sample.json', 'connector.schema.json'];
const HOOKS = resolve('out/hooks');
const TARGET = { platform: 'node', target: 'node20' };
const MODULE_URL = 'const __moduleUrl=require("node:url").pathToFileURL(__filename).href;';
/** These need no names, and run for each uplink. */
const ON_EACH_UPLINK = /node_modules[\\/](undici|@azure[\\/]functions)[\\/]/;

/**
 * The SDKs tell errors and signals apart by their class names. For the whole bundle, `keepNames` would also name each
 * closure as it is made, which costs a tenth of an uplink's time.
 */
const keepClassNames = {
  name: 'keep-class-names',
  setup(bundler) {
    bundler.onLoad({ filter: /node_modules.*\.[cm]?js$/ }, async ({ path }) => {
      const source = readFileSync(path, 'utf8');
      if (ON_EACH_UPLINK.test(path) || !/\bclass\s|\.prototype\b/.test(source)) return undefined;
      return { contents: (await transform(source, { keepNames: true })).code };
    });
  },
};

const BUNDLING = {
  ...TARGET,
  bundle: true,
  // Its `main` is UMD, whose requires a bundler cannot follow, so take the entry that it declares for bundlers.
  // esbuild's `mainFields` would switch every package, and some of the SDKs' dependencies work only through `main`.
  alias: { 'jsonc-parser': posix.join('jsonc-parser', manifestOf('node_modules/jsonc-parser').module) },
  // The licences go in THIRD-PARTY-NOTICES.txt.
  legalComments: 'none',
  plugins: [keepClassNames],
  metafile: true,
  write: false,
};

const bundlingHooks = build({
  ...BUNDLING,
  entryPoints: ['cli/hooks.ts'],
  outfile: resolve(HOOKS, 'cli.js'),
  minify: true,
  lineLimit: 200,
  define: { 'import.meta.url': '__moduleUrl' },
  banner: { js: `"use strict";${MODULE_URL}` },
});

// Each `await import()` starts a chunk, which a cold start neither reads nor parses until it is needed.
const { outputFiles, metafile } = await build({
  ...BUNDLING,
  entryPoints: {
    index: 'functions/index.ts',
    'transform-worker': 'shared/features/uplink/transform/transform-worker.ts',
  },
  outdir: resolve(APP, 'bundle'),
  splitting: true,
  format: 'esm',
  // The Functions worker provides this module.
  external: ['@azure/functions-core'],
  minifySyntax: true,
});

const chunks = new Map(Object.entries(metafile.outputs).map(([path, chunk]) => [resolve(path), chunk]));

/** esbuild splits only ES modules, but the IoT SDKs need require(), which also loads faster. */
async function toCommonJs({ path, text }) {
  const wrapsCommonJs = metafile.inputs[chunks.get(path).entryPoint]?.format === 'cjs';
  const { code } = await transform(text, {
    ...TARGET,
    format: 'cjs',
    supported: { 'dynamic-import': false },
    minify: true,
    lineLimit: 200,
    define: { 'import.meta.url': '__moduleUrl' },
    banner: `"use strict";${text.includes('import.meta.url') ? MODULE_URL : ''}`,
    // The chunk of a CommonJS package has only a default export, and importers expect its members.
    footer: wrapsCommonJs ? 'module.exports=module.exports.default;' : '',
  });
  return [path, Buffer.from(code)];
}

const { version } = manifestOf('.');
const manifest = { name: 'ttn-azure-app', version, private: true, type: 'commonjs', main: 'bundle/index.js' };
const bundled = [...chunks.values()].flatMap(({ inputs }) => Object.keys(inputs));
// The page arrives here as text, which no longer says what packages are in it.
const inPage = (await generateStatusPage()).inputs;
const hooks = await bundlingHooks;

const outputs = new Map([
  ...(await Promise.all(outputFiles.map(toCommonJs))),
  ...COPIED.map((name) => [resolve(APP, name), readFileSync(name)]),
  [resolve(APP, 'package.json'), Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`)],
  [resolve(APP, 'bundle/LICENSE'), readFileSync('LICENSE')],
  [resolve(APP, 'bundle/THIRD-PARTY-NOTICES.txt'), Buffer.from(noticesOf([...bundled, ...inPage]))],
  [resolve(HOOKS, 'cli.js'), Buffer.from(hooks.outputFiles[0].contents)],
  [resolve(HOOKS, 'THIRD-PARTY-NOTICES.txt'), Buffer.from(noticesOf(Object.keys(hooks.metafile.inputs)))],
]);
replaceFiles([APP, HOOKS], outputs, 'out');
