import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../shared/features/config/settings';
import { filesReadBy } from '../folder/lists';
import { type FolderFile, readFolder } from '../folder/published';
import { looksSecret, ROTATE } from '../folder/secret-files';
import { failed, orOk, type Verdict, warning } from './findings';

const MAX_NAMED = 10;
/** Core Tools also publishes a file whose name starts with a listed name, such as host.json.previous. */
const OF_THE_APP = /^(host\.json(\.(\d+\.)?previous)?|package\.json|[^/]+\.jsonata)$/;

/** Checks what publishing would upload. A folder that is not a function app gives no result. */
export function checkFolder(config: Config, dir: string): Verdict[] {
  if (!existsSync(join(dir, 'host.json'))) return [];
  const needed = ['connector.json', ...filesReadBy(config, dir).map(({ path }) => path)];
  const check = ({ path, publishedBy }: FolderFile): Verdict | [] => {
    const isNeeded = needed.includes(path);
    if (isNeeded && publishedBy !== 'all')
      return failed(
        `the app reads ${path}, which .funcignore leaves out`,
        'run ttn-azure init . --update, which lists it',
      );
    if (publishedBy === 'none') return [];
    if (!isNeeded && !OF_THE_APP.test(path))
      return failed(
        `${path} would be published, and the app does not need it`,
        `move it out of the folder, or run ttn-azure init . --update; ${ROTATE}`,
      );
    if (!looksSecret(dir, path)) return [];
    return warning(`${path} holds a secret, and is published with the app`, 'use keyvault:NAME instead');
  };
  const verdicts = readFolder(dir).flatMap(check);
  const failuresFirst = verdicts.toSorted(
    (a, b) => Number(b.status === 'failed') - Number(a.status === 'failed'),
  );
  return orOk(failuresFirst.slice(0, MAX_NAMED), 'only what the app needs would be published');
}
