import { isUtf8 } from 'node:buffer';
import { parseHex, readBase64, readExactBase64 } from '../../helpers/bytes';
import { isObject, type Json, type JsonObject, quote, tryParseJson } from '../../helpers/json';
import { MAX_PAYLOAD_BYTES, type Payload } from './downlink';
import { checkValue, exactJsonOf, invalid } from './exact-json';

// From what a sender wrote to what the device gets. Whatever could be read in two ways is refused.

const MAX_BODY_BYTES = 64 * 1024;
/** Read as Latin-1: ASCII text in UTF-16 with its mark, or a JSON object in a code page. */
const TEXT_IN_OTHER_ENCODING = /^\xFF\xFE(?:[\s -~]\0){2,}$|^\xFE\xFF(?:\0[\s -~]){2,}$|^\s*\{\s*".*\}\s*$/s;

function bytesPayload(bytes: Buffer): Payload {
  if (bytes.length > MAX_PAYLOAD_BYTES) {
    throw invalid(`the payload has ${bytes.length} bytes; LoRaWAN carries at most ${MAX_PAYLOAD_BYTES}`);
  }
  return { kind: 'bytes', base64: bytes.toString('base64') };
}

export function decodedPayload(value: JsonObject): Payload {
  checkValue(value);
  return { kind: 'decoded', value };
}

export interface Reading {
  encoding: 'base64' | 'hex' | undefined;
  /** What the text is, and where its sender says how it is written. */
  what: string;
  setting?: string;
  requireEncoding?: boolean;
}

function parseBase64(text: string): Buffer | { mistake: string } {
  const wrong = /[^\w+/=-]/u.exec(text)?.[0];
  if (wrong) return { mistake: `${quote(text)} has ${quote(wrong)}, which is not a base64 character` };
  if (!readBase64(text)) return { mistake: `${quote(text)} has the wrong length or padding` };
  return readExactBase64(text) ?? { mistake: `no base64 encoder writes ${quote(text)}` };
}

/** Hex and ordinary words are often valid base64 too, but only base64 ends in `=`. */
function isSurelyBase64(text: string, requireEncoding: boolean): boolean {
  return text.endsWith('=') || (!requireEncoding && !/^0x[0-9a-fx_-]+$/i.test(text));
}

/** Bytes that are written as text. */
export function textPayload(given: string, reading: Reading): Payload {
  const { encoding, what, setting = 'its encoding', requireEncoding = true } = reading;
  const text = given.trim();
  if (text !== '' && !encoding && !isSurelyBase64(text, requireEncoding))
    throw invalid(`${what} ${quote(text)} has no stated encoding; set ${setting} to hex or base64`);
  const bytes = encoding === 'hex' ? parseHex(text) : parseBase64(text);
  if ('mistake' in bytes) {
    const fix = encoding ? '' : `; for hex, set ${setting} to hex`;
    throw invalid(`${what} is not ${encoding ?? 'base64'}: ${bytes.mistake}${fix}`);
  }
  if (bytes.length === 0)
    throw invalid(`${what} ${quote(given)} has no bytes; for an empty frame, leave it out`);
  return bytesPayload(bytes);
}

/** `trim` takes a byte-order mark with it. */
export function textIn(body: Buffer, fix = ''): string {
  if (body.length > MAX_BODY_BYTES) throw invalid('the body is larger than 64 KB');
  if (!isUtf8(body)) throw invalid(`the body is not UTF-8; send its text as UTF-8${fix}`);
  const text = body.toString('utf8').trim();
  if (text === '' && body.length > 0)
    throw invalid(`the body is only white space; for no payload, leave it empty${fix}`);
  return text;
}

/** Text of a stated encoding may start like JSON, as `{0x01, 0xFF}` does. */
function jsonOf(text: string, encoding: Reading['encoding']): Json | undefined {
  if (!encoding && /^[[{]/.test(text) && tryParseJson(text) === undefined)
    throw invalid('the body starts like JSON but is not valid JSON');
  return exactJsonOf(text);
}

/** The body of a cloud-to-device message. */
export function bodyPayload(
  body: Buffer,
  encoding: Reading['encoding'] | 'binary',
  requireEncoding: boolean,
): Payload {
  if (body.length === 0) return { kind: 'none' };
  const isBinary = !encoding && !isUtf8(body) && !TEXT_IN_OTHER_ENCODING.test(body.toString('latin1'));
  if (encoding === 'binary' || isBinary) return bytesPayload(body);
  const text = textIn(body, ', or set Encoding to binary for these very bytes');
  // Bare digits are hex or base64, and no number.
  const value = /^["[{]/.test(text) ? jsonOf(text, encoding) : text;
  if (Array.isArray(value))
    throw invalid(
      'the body is a JSON array; send bytes as hex or base64, or a JSON object for the formatter',
    );
  if (isObject(value) && encoding) throw invalid(`the body is a JSON object, but Encoding is ${encoding}`);
  if (isObject(value)) return decodedPayload(value);
  const reading = { encoding, requireEncoding, what: 'the body', setting: 'Encoding' };
  return textPayload(typeof value === 'string' ? value : text, reading);
}

/** The body of a method. `undefined` is no parameter. */
export function parameterOf(body: Buffer, encoding: Reading['encoding']): Json | undefined {
  const text = textIn(body);
  const parsed = jsonOf(text, encoding);
  const value = parsed === undefined ? text : parsed;
  const none =
    text === '' || text === '@' || value === null || (isObject(value) && Object.keys(value).length === 0);
  return none ? undefined : value;
}
