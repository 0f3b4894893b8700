import { isUtf8 } from 'node:buffer';
import { readBase64, readHex } from '../../helpers/bytes';
import { ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import {
  isObject,
  type Json,
  type JsonObject,
  MAX_DEPTH,
  nestsTooDeep,
  quote,
  tryParseJson,
} from '../../helpers/json';
import { readBoolean } from '../../helpers/text';
import type { Operation } from '../../systems/tts/network';
import { readPriority } from '../../systems/tts/priority';
import type { CommandSettings, MethodSettings, SettleOn } from '../config/settings';
import { type Downlink, MAX_PAYLOAD_BYTES, type Payload } from './downlink';

const MAX_BODY_BYTES = 64 * 1024;

/** What a sender asked for, or why it cannot be done. */
export type Order = { name?: string } & ({ downlink: Downlink; settleOn?: SettleOn } | { refusal: Reason });

export function invalid(message: string): ConnectorError {
  return new ConnectorError('bad_command', message);
}

/** Turns a parser's refusal into an order that is recorded and reported like any other. */
export function orderOf(name: string | undefined, parse: () => Order): Order {
  const named = { name: name?.slice(0, 128) };
  try {
    return { ...named, ...parse() };
  } catch (error) {
    return { ...named, refusal: reasonOf(error) };
  }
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

function payloadOf(body: Buffer, encoding: string | undefined): Payload {
  checkSize(body);
  if (encoding === 'binary' || (!encoding && !isUtf8(body))) return bytesPayload(body);
  const text = textOf(body);
  const value = jsonOf(text);
  if (Array.isArray(value)) throw invalid('TTS takes a JSON object, not an array; put the array inside one');
  if (isObject(value) && !encoding) return decodedPayload(value);
  const digits = typeof value === 'string' ? value : text;
  const bytes = encoding === 'hex' ? readHex(digits) : readBase64(digits);
  if (bytes) return bytesPayload(bytes);
  throw invalid(
    encoding
      ? `the body is not ${encoding}`
      : 'the body is neither a JSON object nor base64; for hex, set Encoding to hex',
  );
}

const integerIn =
  (least: number, most: number) =>
  (text: string): number | undefined =>
    /^\+?\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined;

const oneOf =
  <T extends string>(...words: T[]) =>
  (text: string): T | undefined =>
    words.find((word) => word === text.toLowerCase());

const readQueue = (text: string): Operation | undefined =>
  oneOf('push', 'replace')(text === '0' ? 'push' : text === '1' ? 'replace' : text);

/** Property names match in any letter case, as they did in the .NET SDK. */
function lookUp(properties: Record<string, string>, name: string): string | undefined {
  const matches = Object.entries(properties).filter(
    ([key]) => key.trim().toLowerCase() === name.toLowerCase(),
  );
  const values = new Set(matches.map(([, value]) => value.trim()));
  if (values.size > 1) throw invalid(`the property ${name} is given twice, with different values`);
  return [...values][0];
}

function parseProperties(properties: Record<string, string>, body: Buffer, settings: CommandSettings): Order {
  function read<T>(name: string, parse: (text: string) => T | undefined, expected: string): T | undefined {
    const text = lookUp(properties, name);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined) throw invalid(`the property ${name} is ${quote(text)}; it must be ${expected}`);
    return value;
  }
  const port = read('Port', integerIn(1, 223), 'from 1 to 223');
  if (port === undefined) throw invalid('the property Port is missing; it must be from 1 to 223');
  const downlink: Downlink = {
    port,
    confirmed: read('Confirmed', readBoolean, 'true or false') ?? false,
    priority: read('Priority', readPriority, 'from Lowest to Highest, or 0 to 6') ?? 'NORMAL',
    queue: read('Queue', readQueue, 'push or replace') ?? 'push',
    maxAttempts: read('MaxAttempts', integerIn(1, 32), 'from 1 to 32') ?? settings.maxAttempts,
    payload: payloadOf(body, read('Encoding', oneOf('base64', 'hex', 'binary'), 'base64, hex or binary')),
  };
  return { downlink, settleOn: read('SettleOn', oneOf('queued', 'sent', 'ack'), 'queued, sent or ack') };
}

/** The exact name, else the only one in another letter case. `component*name` falls back to `name`. */
export function findMethod(
  methods: Record<string, MethodSettings>,
  name: string,
): [string, MethodSettings] | undefined {
  const entries = Object.entries(methods);
  for (const wanted of [name, name.slice(name.lastIndexOf('*') + 1)]) {
    const alike = entries.filter(([key]) => key.toLowerCase() === wanted.toLowerCase());
    const found = alike.length === 1 ? alike[0] : alike.find(([key]) => key === wanted);
    if (found) return found;
    if (alike.length > 1) {
      throw new ConnectorError(
        'unknown_method',
        `${quote(name)} matches several names that differ in letter case`,
      );
    }
  }
  return undefined;
}

/** A named command with its parameter; `undefined` is none. One value goes under the command's name. */
export function namedOrder(
  [name, method]: [string, MethodSettings],
  parameter: Json | undefined,
  settings: CommandSettings,
): Order {
  let payload: Payload;
  if (parameter === undefined) {
    const fixed = method.payload ?? '';
    payload = typeof fixed === 'string' ? bytesPayload(Buffer.from(fixed, 'base64')) : decodedPayload(fixed);
  } else {
    payload = decodedPayload(
      isObject(parameter) ? parameter : { [name.slice(name.lastIndexOf('*') + 1)]: parameter },
    );
  }
  const downlink: Downlink = {
    port: method.port,
    confirmed: method.confirmed ?? false,
    priority: readPriority(String(method.priority)) ?? 'NORMAL',
    queue: method.queue ?? 'push',
    maxAttempts: method.maxAttempts ?? settings.maxAttempts,
    payload,
  };
  return { downlink, settleOn: method.settleOn };
}

function parameterOf(body: Buffer): Json | undefined {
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

/** An IoT Central command or a direct method. */
export function parseMethod(name: string, body: Buffer, settings: CommandSettings): Order {
  return orderOf(name, () => {
    const method = findMethod(settings.methods, name);
    if (!method) throw new ConnectorError('unknown_method', `commands.methods has no ${quote(name)}`);
    return namedOrder(method, parameterOf(body), settings);
  });
}

/** A cloud-to-device message. With the property `method-name` it is an IoT Central command. */
export function parseCloudMessage(
  properties: Record<string, string>,
  body: Buffer,
  settings: CommandSettings,
): Order {
  return orderOf(undefined, () => {
    const name = lookUp(properties, 'method-name');
    return name === undefined
      ? parseProperties(properties, body, settings)
      : parseMethod(name, body, settings);
  });
}
