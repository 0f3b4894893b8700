import { isUtf8 } from 'node:buffer';
import { readExactBase64, readHex } from '../../helpers/bytes';
import { ConnectorError } from '../../helpers/errors';
import {
  isObject,
  type Json,
  type JsonObject,
  MAX_DEPTH,
  nestsTooDeep,
  quote,
  tryParseJson,
} from '../../helpers/json';
import { MAX_PAYLOAD_BYTES, type Payload } from './downlink';

// From what a sender wrote to what the device gets.

const MAX_BODY_BYTES = 64 * 1024;

export function invalid(message: string): ConnectorError {
  return new ConnectorError('bad_command', message);
}

export function bytesPayload(bytes: Buffer): Payload {
  if (bytes.length > MAX_PAYLOAD_BYTES) {
    throw invalid(`the payload has ${bytes.length} bytes; LoRaWAN carries at most ${MAX_PAYLOAD_BYTES}`);
  }
  return bytes.length === 0 ? { kind: 'none' } : { kind: 'bytes', base64: bytes.toString('base64') };
}

export function decodedPayload(value: JsonObject): Payload {
  if (nestsTooDeep(value)) throw invalid(`the payload is nested deeper than ${MAX_DEPTH} levels`);
  return { kind: 'decoded', value };
}

/** Text that gives some bytes as base64, and others as hex. */
export function isValidBothWays(text: string): boolean {
  return Boolean(readExactBase64(text)?.length && readHex(text)?.length);
}

interface Reading {
  encoding: 'base64' | 'hex' | undefined;
  /** What the text is, and where its sender says how it is written. */
  what: string;
  setting: string;
  requireEncoding: boolean;
}

/** Bytes that are written as text: base64, unless the sender says hex. */
export function textPayload(text: string, { encoding, what, setting, requireEncoding }: Reading): Payload {
  if (!encoding && requireEncoding && isValidBothWays(text)) {
    throw invalid(
      `${what} ${quote(text)} is valid as hex and as base64; set ${setting} to the one that is meant`,
    );
  }
  const bytes = encoding === 'hex' ? readHex(text) : readExactBase64(text);
  if (bytes) return bytesPayload(bytes);
  if (encoding) throw invalid(`${what} is not ${encoding}`);
  throw invalid(`${what} is neither a JSON object nor base64; for hex, set ${setting} to hex`);
}

function checkSize(body: Buffer): void {
  if (body.length > MAX_BODY_BYTES) throw invalid('the body is larger than 64 KB');
}

/** `trim` takes a byte-order mark with it. */
const textOf = (body: Buffer): string => body.toString('utf8').trim();

function jsonOf(text: string): Json | undefined {
  const value = tryParseJson(text);
  if (value === undefined && /^[[{]/.test(text))
    throw invalid('the body starts like JSON but is not valid JSON');
  return value;
}

/** The body of a cloud-to-device message. */
export function bodyPayload(
  body: Buffer,
  encoding: Reading['encoding'] | 'binary',
  requireEncoding: boolean,
): Payload {
  checkSize(body);
  if (encoding === 'binary' || (!encoding && !isUtf8(body))) return bytesPayload(body);
  const text = textOf(body);
  const value = jsonOf(text);
  if (Array.isArray(value)) throw invalid('TTS takes a JSON object, not an array; put the array inside one');
  if (isObject(value) && !encoding) return decodedPayload(value);
  const reading = { encoding, requireEncoding, what: 'the body', setting: 'Encoding' };
  return textPayload(typeof value === 'string' ? value : text, reading);
}

/** The body of a method. `undefined` is no parameter. */
export function parameterOf(body: Buffer): Json | undefined {
  checkSize(body);
  if (!isUtf8(body)) throw invalid('the body is not UTF-8');
  const text = textOf(body);
  const parsed = jsonOf(text);
  const value = parsed === undefined ? text : parsed;
  if (typeof value === 'number' && !Number.isFinite(value)) throw invalid('the number is too large');
  const none =
    text === '' || text === '@' || value === null || (isObject(value) && Object.keys(value).length === 0);
  return none ? undefined : value;
}
