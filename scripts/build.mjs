// Compiles each source file to the same path under dist/. Types are checked by `npm run typecheck`.
import { build } from 'esbuild';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { filesUnder, replaceFiles } from './files.mjs';
import { generateStatusPage } from './status-page.mjs';
import { generateValidators } from './validators.mjs';

const FOLDERS = ['functions', 'shared', 'cli', 'sandbox'];

// A generated module lies beside its declaration file, so dist/ and the bundle take it like any other source.
const generated = [...(await generateValidators()), (await generateStatusPage()).file];
replaceFiles([], new Map(generated), 'dist');

const sources = FOLDERS.flatMap(filesUnder).filter((file) => !file.endsWith('.d.ts'));
const { outputFiles } = await build({
  entryPoints: sources.filter((file) => file.endsWith('.ts')),
  outdir: 'dist',
  outbase: '.',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  supported: { 'dynamic-import': false },
  write: false,
});

const outputs = new Map(outputFiles.map(({ path, contents }) => [path, contents]));
for (const asset of sources.filter((file) => !file.endsWith('.ts'))) {
  outputs.set(resolve('dist', asset), readFileSync(asset));
}
const folders = FOLDERS.map((folder) => resolve('dist', folder));
replaceFiles(folders, outputs, 'dist');
