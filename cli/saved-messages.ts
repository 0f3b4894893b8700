import { createReadStream } from 'node:fs';
import { ConnectorError, memberOf, messageOf } from '../shared/helpers/errors';
import { type Json, tryParseJson } from '../shared/helpers/json';
import { parseJsonc } from '../shared/helpers/jsonc';
import { decodeText } from '../shared/helpers/text';

const MAX_FILE_BYTES = 256 * 1024 * 1024;

/** One message of a file, or why that part of the file is unusable. `place` finds it in the file. */
export type Saved = { place: string } & ({ value: Json } | { error: string });

async function readBounded(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of (file === '-'
    ? process.stdin
    : createReadStream(file)) as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw new ConnectorError('too_large', 'is larger than 256 MB; split it');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function itemsOf(name: string, whole: Json): Saved[] {
  if (!Array.isArray(whole)) return [{ place: name, value: whole }];
  return whole.map((value, index) => ({ place: `${name}, item ${index + 1}`, value }));
}

function split(name: string, text: string): Saved[] {
  if (text.trim() === '') throw new ConnectorError('not_json', 'is empty');
  const whole = tryParseJson(text);
  if (whole !== undefined) return itemsOf(name, whole);
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim().replace(/,$/, ''));
  const isLines =
    !/^\s*(\[|\{\s*[\r\n])/.test(text) && lines.some((line) => line.startsWith('{"') && line.endsWith('}'));
  // Otherwise it is one document, and the forgiving parser either reads it or says where it breaks.
  if (!isLines) return itemsOf(name, parseJsonc(text));
  return lines.flatMap((line, index): Saved[] => {
    if (line === '' || /^(#|\/\/)/.test(line)) return [];
    const place = `${name}, line ${index + 1}`;
    try {
      return itemsOf(place, tryParseJson(line) ?? parseJsonc(line));
    } catch (error) {
      return [{ place, error: messageOf(error).replace(/^line 1, /, '') }];
    }
  });
}

/** A file of one message, an array of them, or JSON Lines. `-` is standard input. */
export async function readSaved(file: string): Promise<Saved[]> {
  const name = file === '-' ? 'standard input' : file;
  try {
    return split(name, decodeText(await readBounded(file)));
  } catch (error) {
    const known = { ENOENT: 'no such file', EISDIR: 'is a folder' }[String(memberOf(error, 'code'))];
    return [{ place: name, error: known ?? messageOf(error) }];
  }
}
