import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { hasList } from '../folder/lists';

export const PACKAGE = resolve(__dirname, '..', '..', '..');
/** The function app as `npm run build` leaves it: everything but connector.json. */
const BUILT_APP = join(PACKAGE, 'out', 'app');
const BUNDLE = 'bundle';

const read = (...path: string[]): string => readFileSync(join(...path), 'utf8');

/** `init` made a folder if its package.json starts the bundle. The files of any other folder must not be replaced. */
function refuseForeign(dir: string): void {
  const isOurs =
    existsSync(join(dir, 'package.json')) && read(dir, 'package.json').includes('"ttn-azure-app"');
  const taken = ['package.json', BUNDLE].find((name) => existsSync(join(dir, name)));
  if (taken && !isOurs)
    throw new Error(`${join(dir, taken)} belongs to another project; choose a new folder.`);
}

/** Gives the file's new name. A copy that an earlier update set aside may be the only one with the user's edits. */
function putAside(dir: string, name: string): string {
  let aside = `${name}.previous`;
  for (let count = 2; existsSync(join(dir, aside)); count++) aside = `${name}.${count}.previous`;
  renameSync(join(dir, name), join(dir, aside));
  return aside;
}

/** Sets aside those of `names` that differ from the ones in `from`. Gives their new names. */
export function putAsideChanged(dir: string, from: string, names: string[]): string[] {
  // Git on Windows changes line ends, which is no edit.
  const textIn = (folder: string, name: string): string => read(folder, name).replaceAll('\r\n', '\n');
  return names
    .filter((name) => existsSync(join(dir, name)) && textIn(dir, name) !== textIn(from, name))
    .map((name) => putAside(dir, name));
}

/** Puts this version's function app into `dir`. Gives the files that it set aside. */
export function installApp(dir: string): string[] {
  if (!existsSync(BUILT_APP)) throw new Error('the deployment package is not built; run `npm run build`.');
  refuseForeign(dir);
  mkdirSync(dir, { recursive: true });
  // Users have reasons to edit these, so a copy that differs is set aside instead of lost.
  const setAside = putAsideChanged(dir, BUILT_APP, ['host.json']);
  const funcignore = join(dir, '.funcignore');
  if (existsSync(funcignore) && !hasList(funcignore)) setAside.push(putAside(dir, '.funcignore'));
  rmSync(join(dir, BUNDLE), { recursive: true, force: true });
  // package.json goes first: it marks the folder as ours, should the rest be interrupted.
  for (const name of new Set(['package.json', ...readdirSync(BUILT_APP)])) {
    cpSync(join(BUILT_APP, name), join(dir, name), { recursive: true });
  }
  return setAside;
}
