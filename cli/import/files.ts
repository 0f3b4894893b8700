import { lstatSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { ConnectorError, memberOf, messageOf } from '../../shared/helpers/errors';
import { decodeText } from '../../shared/helpers/text';

const MAX_BYTES = 1024 * 1024;

export interface NewFile {
  path: string;
  text: string;
  mode?: number;
}

/** Every error, including one from `parse`, names the file. */
export function readFileWith<T>(path: string, parse: (text: string) => T): T {
  try {
    if (statSync(path).size > MAX_BYTES) throw new Error('it is larger than 1 MB');
    return parse(decodeText(readFileSync(path)));
  } catch (error) {
    const why = memberOf(error, 'code') === 'ENOENT' ? 'it does not exist' : messageOf(error);
    throw new ConnectorError('bad_file', `${path}: ${why}`);
  }
}

/** Writes all the files or none, and never overwrites a file. */
export function writeNewFiles(files: NewFile[]): void {
  const taken = files.find(({ path }) => lstatSync(path, { throwIfNoEntry: false }));
  if (taken) {
    throw new ConnectorError('file_exists', `${taken.path} exists; move it, or name another`);
  }
  const written: string[] = [];
  try {
    for (const { path, text, mode } of files) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: 'wx', mode });
      written.push(path);
    }
  } catch (error) {
    for (const path of written) rmSync(path);
    throw error;
  }
}
