// Compiles each source file to its twin under dist/. Types are checked by `npm run typecheck`.
import { build } from 'esbuild';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

const FOLDERS = ['functions', 'shared', 'cli', 'sandbox'];

const filesUnder = (folder) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath ?? entry.path, entry.name))
    : [];

/** A running host may be loading dist/, so a file is replaced whole, and only when it differs. */
function writeIfChanged(path, contents) {
  if (existsSync(path) && readFileSync(path).equals(contents)) return;
  mkdirSync(dirname(path), { recursive: true });
  const draft = join('dist', `.draft-${process.pid}`);
  writeFileSync(draft, contents, { mode: path.endsWith('main.js') ? 0o755 : 0o644 });
  renameSync(draft, path);
}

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
for (const [path, contents] of outputs) writeIfChanged(path, contents);
for (const file of FOLDERS.flatMap((folder) => filesUnder(resolve('dist', folder)))) {
  if (!outputs.has(file)) rmSync(file, { force: true });
}
