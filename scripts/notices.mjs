import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const PACKAGE_DIR = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const LEGAL_FILE = /^(licen[cs]e|copying|notice|third-?party-?notice)/i;

export const manifestOf = (dir) => JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));

function noticeOf(dir) {
  const manifest = manifestOf(dir);
  const texts = readdirSync(dir, { withFileTypes: true })
    .filter((entry) => entry.isFile() && LEGAL_FILE.test(entry.name))
    .map(({ name }) => readFileSync(join(dir, name), 'utf8').trim());
  const licence = manifest.license?.type ?? manifest.license ?? manifest.licenses?.[0]?.type;
  if (!licence && texts.length === 0) throw new Error(`${dir} states no licence, so it cannot be bundled.`);
  const author = manifest.author?.name ?? manifest.author;
  const body = texts.join('\n\n') || `The package has no licence file.${author ? ` Author: ${author}` : ''}`;
  return `${manifest.name} ${manifest.version} (${licence ?? 'see below'})\n\n${body}\n`;
}

/** The licences of the packages that `inputs` (paths of bundled files) come from. */
export function noticesOf(inputs) {
  const dirs = new Set(inputs.flatMap((input) => PACKAGE_DIR.exec(input)?.[0] ?? []));
  const notices = [...new Set([...dirs].map(noticeOf))].sort();
  return ['This bundle contains the following packages.\n', ...notices].join(`\n${'-'.repeat(80)}\n`);
}
