import { ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import { isObject, type Json, quote } from '../../helpers/json';
import { readBoolean } from '../../helpers/text';
import type { Operation } from '../../systems/tts/network';
import { readPriority } from '../../systems/tts/priority';
import type { CommandSettings, MethodSettings, SettleOn } from '../config/settings';
import type { Downlink, Payload } from './downlink';
import { bodyPayload, decodedPayload, invalid, parameterOf, textPayload } from './payload';

const MAX_GATEWAYS = 100;

/** What a sender asked for, or why it cannot be done. */
export type Order = { name?: string } & ({ downlink: Downlink; settleOn?: SettleOn } | { refusal: Reason });

/** Turns a parser's refusal into an order that is recorded and reported like any other. */
export function orderOf(name: string | undefined, parse: () => Order): Order {
  const named = { name: name?.slice(0, 128) };
  try {
    return { ...named, ...parse() };
  } catch (error) {
    return { ...named, refusal: reasonOf(error) };
  }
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

/** With a zone, since the sender's is not known. `Date.parse` would take 30 February. */
function readTime(text: string): number | undefined {
  const day = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)$/i.exec(text)?.[1];
  const timeMs = Date.parse(text);
  return day && timeMs > 0 && new Date(day).toISOString().startsWith(day) ? timeMs : undefined;
}

function readGateways(text: string): string[] | undefined {
  const ids = text
    .toLowerCase()
    .split(/[\s,;]+/)
    .filter(Boolean);
  const valid =
    ids.length > 0 && ids.length <= MAX_GATEWAYS && ids.every((id) => /^[a-z0-9-]{3,36}$/.test(id));
  return valid ? ids : undefined;
}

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
  const encoding = read('Encoding', oneOf('base64', 'hex', 'binary'), 'base64, hex or binary');
  const downlink: Downlink = {
    port,
    confirmed: read('Confirmed', readBoolean, 'true or false') ?? false,
    priority: read('Priority', readPriority, 'from Lowest to Highest, or 0 to 6') ?? 'NORMAL',
    queue: read('Queue', readQueue, 'push or replace') ?? 'push',
    maxAttempts: read('MaxAttempts', integerIn(1, 32), 'from 1 to 32') ?? settings.maxAttempts,
    payload: bodyPayload(body, encoding, settings.requireEncoding),
    repeatable: read('Repeatable', readBoolean, 'true or false'),
    sendAtMs: read('SendAt', readTime, 'a time with its zone, such as 2027-03-01T06:00:00Z'),
    gateways: read('Gateways', readGateways, `up to ${MAX_GATEWAYS} gateway ids with commas between them`),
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

/** One value goes under the command's name, unless the method takes its parameter as bytes. */
function namedPayload(
  [name, { payload = '', encoding }]: [string, MethodSettings],
  parameter: Json | undefined,
  { requireEncoding }: CommandSettings,
): Payload {
  const reading = { encoding, requireEncoding, setting: "the method's encoding" };
  if (parameter === undefined) {
    return isObject(payload)
      ? decodedPayload(payload)
      : textPayload(payload, { ...reading, what: "the method's payload" });
  }
  if (!encoding)
    return decodedPayload(
      isObject(parameter) ? parameter : { [name.slice(name.lastIndexOf('*') + 1)]: parameter },
    );
  // The number 10 could mean the byte 0A or the byte 10.
  if (typeof parameter !== 'string') throw invalid(`the parameter must be a string of ${encoding}`);
  return textPayload(parameter.trim(), { ...reading, what: 'the parameter' });
}

/** A named command with its parameter; `undefined` is none. */
export function namedOrder(
  named: [string, MethodSettings],
  parameter: Json | undefined,
  settings: CommandSettings,
): Order {
  const [, method] = named;
  const downlink: Downlink = {
    port: method.port,
    confirmed: method.confirmed ?? false,
    priority: readPriority(String(method.priority)) ?? 'NORMAL',
    queue: method.queue ?? 'push',
    maxAttempts: method.maxAttempts ?? settings.maxAttempts,
    payload: namedPayload(named, parameter, settings),
    repeatable: method.repeatable,
    gateways: method.gateways,
  };
  return { downlink, settleOn: method.settleOn };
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
