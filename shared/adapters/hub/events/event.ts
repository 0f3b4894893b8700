import { ConnectorError, memberOf } from '../../../helpers/errors';
import { isObject, type JsonObject, nestsTooDeep, tryParseJson } from '../../../helpers/json';
import { RECOVERED_PROPERTY } from '../../../systems/azure/telemetry';
import { asksForDevice } from './tag-names';

interface Subject {
  azureId: string;
  hubName?: string;
}

export type Notification = Subject & { atMs: number } & (
    | { kind: 'deleted' }
    /** Unless `whole` is set, `twin` holds only what was patched. It never holds the tags, which may have root keys. */
    | { kind: 'twin'; twin: JsonObject; whole: boolean; tagged: boolean }
  );

/** An event that asks something of us, whichever way it came. */
export type HubEvent = Notification | (Subject & { kind: 'telemetry' }) | (Subject & { kind: 'created' });

function textIn(value: unknown, name: string): string | undefined {
  const member = memberOf(value, name);
  return typeof member === 'string' && member !== '' ? member : undefined;
}

/** The host drops the zone from some times. All of them are UTC. */
export function timeIn(value: unknown, name: string): number | undefined {
  const text = textIn(value, name) ?? '';
  const timeMs = /^\d{4}-/.test(text)
    ? Date.parse(/(Z|[+-]\d\d:\d\d)$/i.test(text) ? text : `${text}Z`)
    : NaN;
  return timeMs > 0 ? timeMs : undefined;
}

function required<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new ConnectorError('bad_event', `the event has no ${what}`);
  return value;
}

function objectOf(value: unknown): JsonObject | undefined {
  const parsed = typeof value === 'string' || Buffer.isBuffer(value) ? tryParseJson(value.toString()) : value;
  return isObject(parsed) && !nestsTooDeep(parsed) ? parsed : undefined;
}

/** The body is never read. A command's outcome is our own message, and polling after it could go on for ever. */
function telemetry(properties: unknown, system: unknown, hubName?: string): HubEvent | undefined {
  if (textIn(properties, 'messageType') === 'commandStatus') return undefined;
  // A recovered uplink's receive window closed long ago.
  if (textIn(properties, RECOVERED_PROPERTY)) return undefined;
  if (textIn(system, 'iothub-connection-module-id')) return undefined;
  const azureId = required(textIn(system, 'iothub-connection-device-id'), 'device id');
  return { kind: 'telemetry', azureId, hubName };
}

/** A device chooses its own application properties, so they count only once `system` says that the hub wrote them. */
export function readEventHubsEvent(
  body: unknown,
  properties: unknown,
  system: unknown,
): HubEvent | undefined {
  const source = required(textIn(system, 'iothub-message-source'), 'iothub-message-source').toLowerCase();
  if (source === 'telemetry') return telemetry(properties, system);
  const opType = textIn(properties, 'opType');
  const deleted = source === 'devicelifecycleevents' && opType === 'deleteDeviceIdentity';
  const created = source === 'devicelifecycleevents' && opType === 'createDeviceIdentity';
  if ((!deleted && !created && source !== 'twinchangeevents') || textIn(properties, 'moduleId'))
    return undefined;
  const subject = {
    azureId: required(
      textIn(system, 'iothub-connection-device-id') ?? textIn(properties, 'deviceId'),
      'device id',
    ),
    hubName: textIn(properties, 'hubName'),
    // An event that the hub routes twice is enqueued twice, but its operation has one time.
    atMs: required(timeIn(properties, 'operationTimestamp') ?? timeIn(system, 'iothub-enqueuedtime'), 'time'),
  };
  if (deleted) return { ...subject, kind: 'deleted' };
  if (created) return { ...subject, kind: 'created' };
  const { tags, ...twin } = required(objectOf(body), 'twin in its body');
  const whole = opType === 'replaceTwin' || 'deviceId' in twin;
  return { ...subject, kind: 'twin', twin, whole, tagged: asksForDevice(tags) };
}

/** In the Event Grid schema or as a CloudEvent. */
export function readEventGridEvent(delivered: unknown): HubEvent | undefined {
  const event = typeof delivered === 'string' ? tryParseJson(delivered) : delivered;
  const type = required(textIn(event, 'eventType') ?? textIn(event, 'type'), 'type');
  const encoded = textIn(event, 'data_base64');
  const given = encoded ? Buffer.from(encoded, 'base64').toString() : memberOf(event, 'data');
  const data = typeof given === 'string' ? tryParseJson(given) : given;
  const resource = textIn(event, 'topic') ?? textIn(event, 'source') ?? '';
  const hubName = textIn(data, 'hubName') ?? /\/IotHubs\/([^/]+)$/i.exec(resource)?.[1];
  if (type === 'Microsoft.Devices.DeviceTelemetry') {
    return telemetry(memberOf(data, 'properties'), memberOf(data, 'systemProperties'), hubName);
  }
  if (textIn(data, 'moduleId')) return undefined;
  if (type === 'Microsoft.Devices.DeviceCreated')
    return { kind: 'created', azureId: required(textIn(data, 'deviceId'), 'device id'), hubName };
  if (type !== 'Microsoft.Devices.DeviceDeleted') return undefined;
  return {
    kind: 'deleted',
    azureId: required(textIn(data, 'deviceId'), 'device id'),
    hubName,
    atMs: required(
      timeIn(data, 'operationTimestamp') ?? timeIn(event, 'eventTime') ?? timeIn(event, 'time'),
      'time',
    ),
  };
}
