import { createReadStream } from 'node:fs';
import { memberOf, messageOf } from '../../shared/helpers/errors';
import { type Json, tryParseJson } from '../../shared/helpers/json';
import { parseJsonc } from '../../shared/helpers/jsonc';
import { decodeText, TextError, utf16Of } from '../../shared/helpers/text';
import { type Piece, Splitter } from './splitter';

/** One message of a file, or why that part of the file is unusable. `place` finds it in the file. */
export type Saved = { place: string } & ({ value: Json } | { error: string });

const BYTE_ORDER_MARK = Buffer.from('\uFEFF');

const READ_ERRORS: Partial<Record<string, string>> = {
  ENOENT: 'no such file',
  EISDIR: 'is a folder',
  ERR_ENCODING_INVALID_ENCODED_DATA: 'starts as UTF-16, but is damaged: save it again as UTF-8',
};

/** Converts UTF-16 to UTF-8. UTF-8 is checked later, message by message, so that a bad line spoils no other. */
async function* inUtf8(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (let chunk of source) {
    if (head) {
      head = Buffer.concat([head, chunk]);
      if (head.length < BYTE_ORDER_MARK.length) continue;
      const utf16 = utf16Of(head);
      if (utf16) decoder = new TextDecoder(utf16, { fatal: true });
      const isMarked = head.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK);
      chunk = isMarked ? head.subarray(BYTE_ORDER_MARK.length) : head;
      head = undefined;
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk;
  }
  if (head) yield head;
}

function savedOf(name: string, piece: Piece): Saved {
  const placeAt = (line: number): string =>
    `${name}, line ${line}${piece.item ? `, item ${piece.item}` : ''}`;
  if ('error' in piece) return { place: placeAt(piece.line), error: piece.error };
  try {
    const text = decodeText(piece.bytes);
    return { place: placeAt(piece.line), value: tryParseJson(text) ?? parseJsonc(text) };
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
    // The error's line and column count from the start of the piece.
    const { line, column } = error.place;
    const where = column ? `column ${column + (line === 1 ? piece.column : 0)}: ` : '';
    return { place: placeAt(piece.line + line - 1), error: where + messageOf(error.problem) };
  }
}

/** Reads JSON objects, in arrays or not, each perhaps after a prefix. The file `-` is standard input. */
export async function* readSaved(file: string): AsyncGenerator<Saved> {
  const name = file === '-' ? 'standard input' : file;
  const splitter = new Splitter();
  let isBlank = true;
  let pieces = 0;
  function* read(found: Iterable<Piece>): Generator<Saved> {
    for (const piece of found) {
      pieces++;
      yield savedOf(name, piece);
    }
  }
  try {
    for await (const chunk of inUtf8(file === '-' ? process.stdin : createReadStream(file))) {
      isBlank &&= chunk.toString().trim() === '';
      yield* read(splitter.push(chunk));
    }
    yield* read(splitter.end());
    if (pieces === 0) yield { place: name, error: isBlank ? 'is empty' : 'holds no message' };
  } catch (error) {
    yield { place: name, error: READ_ERRORS[String(memberOf(error, 'code'))] ?? messageOf(error) };
  }
}
