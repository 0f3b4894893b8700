// What publishing a folder would upload.
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import ignore from 'ignore';
import { decodeText } from '../../shared/helpers/text';

const MAX_FILES = 20_000;
/** Programs and history, which hold none of the user's files. */
const UNREAD_FOLDERS = ['.git', 'node_modules', 'bundle'];

type IsLeftOut = (path: string) => boolean;

function coreToolsPattern(line: string): RegExp {
  const source = line
    .replace(/^\//, '')
    .split(/(\*\*|\*)/)
    .map((part) => (part === '**' ? '.+' : part === '*' ? '[^/]+' : part.replace(/\W/g, '\\$&')))
    .join('');
  return new RegExp(`^(${source})\\b`);
}

/** Unlike git, Core Tools matches a pattern against the start of a path, and lets any `!` line win. */
export function coreToolsRules(funcignore: string): IsLeftOut {
  const lines = funcignore
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
  const leftOut = lines.filter((line) => !line.startsWith('!')).map(coreToolsPattern);
  const kept = lines.filter((line) => line.startsWith('!')).map((line) => coreToolsPattern(line.slice(1)));
  return (path) =>
    /(^|\/)(\.vscode\/|(\.funcignore|\.gitignore|local\.settings\.json)$)/.test(path) ||
    (leftOut.some((pattern) => pattern.test(path)) && !kept.some((pattern) => pattern.test(path)));
}

export function azdRules(funcignore: string): IsLeftOut {
  const rules = ignore({ ignorecase: false }).add(funcignore).add('.azure');
  return (path) => rules.ignores(path);
}

/** Follows symbolic links, as the publishing tools do, but never in a circle. */
function filesIn(dir: string): string[] {
  const files: string[] = [];
  const folders = [{ folder: '', within: [realpathSync(dir)] }];
  for (const { folder, within } of folders) {
    for (const name of readdirSync(join(dir, folder))) {
      const path = folder + name;
      if (!statSync(join(dir, path), { throwIfNoEntry: false })?.isDirectory()) files.push(path);
      else if (!UNREAD_FOLDERS.includes(name)) {
        const real = realpathSync(join(dir, path));
        if (!within.includes(real)) folders.push({ folder: `${path}/`, within: [...within, real] });
      }
    }
    if (files.length + folders.length > MAX_FILES) throw new Error(`${dir} has more than ${MAX_FILES} files`);
  }
  return files.sort();
}

export interface FolderFile {
  /** Relative to the app's folder, with forward slashes. */
  path: string;
  /** How many of the tools would publish the file. The tools are Core Tools and, in an azd project, azd. */
  publishedBy: 'none' | 'some' | 'all';
}

export function readFolder(dir: string): FolderFile[] {
  const file = join(dir, '.funcignore');
  const funcignore = existsSync(file) ? decodeText(readFileSync(file)) : '';
  const tools = [coreToolsRules, ...(existsSync(join(dir, 'azure.yaml')) ? [azdRules] : [])].map((rulesOf) =>
    rulesOf(funcignore),
  );
  return filesIn(dir).map((path) => {
    const count = tools.filter((isLeftOut) => !isLeftOut(path)).length;
    return { path, publishedBy: count === 0 ? 'none' : count === tools.length ? 'all' : 'some' };
  });
}
