import type { Hub } from './hub';
import { isoTime, objectOf, parseJson, textOf } from './json';
import type { Lock, Settlement } from './lock-queue';
import type { CloudMessage, Telemetry } from './messages';
import { Refusal } from './refusal';
import type { Device } from './registry';
import { type Answer, type Call, NO_CONTENT, type Routes } from './rest';

const PROPERTY_PREFIX = 'iothub-app-';
const BATCH_TYPE = 'application/vnd.microsoft.iothub.json';
const MAX_BATCH_LENGTH = 500;

const SYSTEM_HEADERS = new Map([
  ['iothub-messageid', 'messageId'],
  ['iothub-correlationid', 'correlationId'],
  ['iothub-contenttype', 'contentType'],
  ['iothub-contentencoding', 'contentEncoding'],
] as const);

type Incoming = Omit<Telemetry, 'atMs'>;

/** `fields` holds names and values in turn. */
function toTelemetry(deviceId: string, body: Buffer, fields: string[]): Incoming {
  const system = new Map<string, string>();
  const properties: [string, string][] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const [name, value] = [fields[index] ?? '', fields[index + 1] ?? ''];
    const lowerName = name.toLowerCase();
    if (lowerName.startsWith(PROPERTY_PREFIX)) properties.push([name.slice(PROPERTY_PREFIX.length), value]);
    else system.set(lowerName, value);
  }
  const message: Incoming = { deviceId, body, properties: Object.fromEntries(properties), via: 'https' };
  for (const [header, member] of SYSTEM_HEADERS) message[member] = system.get(header);
  message.component = system.get('dt-subject');
  return message;
}

function readBatch(deviceId: string, body: Buffer): Incoming[] {
  const items = parseJson(body);
  if (!Array.isArray(items) || items.length > MAX_BATCH_LENGTH) {
    throw new Refusal('ArgumentInvalid', `A batch is an array of at most ${MAX_BATCH_LENGTH} messages`);
  }
  return items.map(objectOf).map((item) => {
    const bytes = Buffer.from(textOf(item.body) ?? '', item.base64Encoded === false ? 'utf8' : 'base64');
    return toTelemetry(deviceId, bytes, Object.entries(objectOf(item.properties)).flat().map(String));
  });
}

/** What a header cannot carry is percent-encoded. */
const escape = (text: string, forbidden: RegExp): string =>
  text.replace(forbidden, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));

function deliver({ message, token, deliveryCount }: Lock<CloudMessage>): Answer {
  const headers: Record<string, string> = {
    ETag: `"${token}"`,
    'iothub-to': `/devices/${encodeURIComponent(message.deviceId)}/messages/devicebound`,
    'iothub-sequencenumber': String(message.sequenceNumber),
    'iothub-enqueuedtime': isoTime(message.enqueuedAtMs),
    'iothub-expiry': message.hasOwnExpiry ? isoTime(message.expiresAtMs) : '',
    'iothub-deliverycount': String(deliveryCount),
    'iothub-ack': message.ack,
  };
  const set = (name: string, value: string | undefined): void => {
    if (value !== undefined) headers[escape(name, /[^\w!#$%&'*+\-.^`|~]+/g)] = escape(value, /[^ -~]+/g);
  };
  for (const [header, member] of SYSTEM_HEADERS) set(header, message[member]);
  for (const [name, value] of Object.entries(message.properties)) set(PROPERTY_PREFIX + name, value);
  return { status: 200, headers, body: message.body };
}

export function deviceRoutes(hub: Hub): Routes {
  const authorise = ({ headers, params: [deviceId = ''] }: Call): Device =>
    hub.access.asDevice(hub.access.read(headers.authorization), deviceId);

  const tokensOn = new WeakMap<Call['socket'], string[]>();

  function settle(call: Call, settlement: Settlement): Answer {
    hub.requests.settle++;
    const { queue } = authorise(call);
    const token = call.params[1] ?? '';
    if (!hub.unverified.httpsLockWorksElsewhere && !tokensOn.get(call.socket)?.includes(token)) {
      throw new Refusal('DeviceMessageLockLost', 'The lock was not taken on this connection');
    }
    queue.settle(token, settlement, 'https');
    return NO_CONTENT;
  }

  return {
    'POST /devices/*/messages/events': async (call) => {
      hub.requests.telemetry++;
      const { id } = authorise(call);
      const isBatch = call.headers['content-type']?.startsWith(BATCH_TYPE);
      await hub.acceptTelemetry(
        isBatch ? readBatch(id, call.body) : [toTelemetry(id, call.body, call.rawHeaders)],
      );
      if (hub.unverified.httpsSendDisturbsAmqp) {
        hub.emit('evicted', id, new Refusal('LinkCreationConflict', 'The device connected over HTTPS'));
      }
      return NO_CONTENT;
    },
    'GET /devices/*/messages/devicebound': async (call) => {
      hub.requests.receive++;
      const { queue } = authorise(call);
      hub.meter.requireStandardTier();
      await hub.meter.admit('receivesPerMinute');
      const lock = queue.take('https');
      if (lock && !hub.unverified.httpsLockWorksElsewhere)
        tokensOn.set(call.socket, [...(tokensOn.get(call.socket) ?? []), lock.token]);
      return lock ? deliver(lock) : NO_CONTENT;
    },
    'DELETE /devices/*/messages/devicebound/*': (call) =>
      settle(call, call.query.has('reject') ? 'reject' : 'complete'),
    'POST /devices/*/messages/devicebound/*/abandon': (call) => settle(call, 'abandon'),
  };
}
