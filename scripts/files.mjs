import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const filesUnder = (folder) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath ?? entry.path, entry.name))
    : [];

/**
 * Makes `folders` hold exactly `outputs` (contents by absolute path). A running host may be loading them, so
 * a file is replaced whole, by way of `draftDir`, and only when it differs.
 */
export function replaceFiles(folders, outputs, draftDir) {
  const draft = join(draftDir, `.draft-${process.pid}`);
  mkdirSync(draftDir, { recursive: true });
  for (const [path, contents] of outputs) {
    if (existsSync(path) && readFileSync(path).equals(contents)) continue;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(draft, contents, { mode: path.endsWith('main.js') ? 0o755 : 0o644 });
    renameSync(draft, path);
  }
  for (const file of folders.flatMap(filesUnder)) {
    if (!outputs.has(file)) rmSync(file, { force: true });
  }
}
