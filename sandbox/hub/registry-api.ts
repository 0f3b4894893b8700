import type { Hub } from './hub';
import { isObject, type JsonObject, objectOf, parseJson, parseObject, textOf } from './json';
import { Refusal } from './refusal';
import { type Device, etagOf } from './registry';
import { type Answer, type Call, checkEtag, NO_CONTENT, ok, type Routes } from './rest';

const MAX_BULK = 100;
const MAX_LISTED = 1000;

const identityOf = (device: Device): JsonObject => ({
  deviceId: device.id,
  generationId: device.generationId,
  etag: etagOf(device),
  status: device.enabled ? 'enabled' : 'disabled',
  cloudToDeviceMessageCount: device.queue.length,
  authentication: {
    type: 'sas',
    symmetricKey: { primaryKey: device.key, secondaryKey: device.secondaryKey },
  },
});

/** Without an ETag it creates, and with one it updates. */
function put(
  { devices }: Hub,
  id: string,
  identity: JsonObject,
  ifMatch: string | undefined,
  tags?: JsonObject,
): Device {
  if (ifMatch !== undefined) checkEtag(ifMatch, etagOf(devices.require(id)));
  else if (devices.has(id)) throw new Refusal('DeviceAlreadyExists', `Device ${id} is already registered`);
  const keys = objectOf(objectOf(identity.authentication).symmetricKey);
  const device = devices.add(id, textOf(keys.primaryKey), tags);
  device.secondaryKey = textOf(keys.secondaryKey) ?? device.secondaryKey;
  const status = textOf(identity.status)?.toLowerCase();
  devices.setEnabled(id, status ? status !== 'disabled' : device.enabled);
  return device;
}

function remove({ devices }: Hub, id: string, ifMatch: string | undefined): void {
  checkEtag(ifMatch, etagOf(devices.require(id)));
  devices.remove(id);
}

function importOne(hub: Hub, id: string, item: JsonObject): void {
  const mode = textOf(item.importMode)?.toLowerCase() ?? '';
  const etag = mode.endsWith('ifmatchetag') ? (textOf(item.eTag ?? item.etag) ?? '') : '*';
  // Only a bulk call can create a device with its tags. That raises no twin event.
  const tags = isObject(item.tags) ? item.tags : undefined;
  if (mode.startsWith('delete')) remove(hub, id, etag);
  else if (mode.startsWith('createorupdate'))
    put(hub, id, item, hub.devices.has(id) ? etag : undefined, tags);
  else if (mode === 'create') put(hub, id, item, undefined, tags);
  else if (mode.startsWith('update')) put(hub, id, item, etag);
  else throw new Refusal('ArgumentInvalid', 'The import mode is not valid');
}

/** One bad device does not stop the rest, but it makes the answer a 400. */
function importAll(hub: Hub, items: JsonObject[]): Answer {
  const errors = items.flatMap((item) => {
    const deviceId = textOf(item.id) ?? '';
    try {
      importOne(hub, deviceId, item);
      return [];
    } catch (error) {
      const { name, message } = Refusal.from(error);
      return [{ deviceId, errorCode: name, errorStatus: message }];
    }
  });
  const isSuccessful = errors.length === 0;
  return { status: isSuccessful ? 200 : 400, body: { isSuccessful, errors, warnings: [] } };
}

function readBulk(body: Buffer): JsonObject[] {
  const items = parseJson(body);
  if (!Array.isArray(items) || items.length > MAX_BULK) {
    throw new Refusal('ArgumentInvalid', `A bulk operation is an array of at most ${MAX_BULK} devices`);
  }
  return items.map(objectOf);
}

export function registryRoutes(hub: Hub): Routes {
  const { access, devices, meter } = hub;
  const guarded =
    (
      right: 'RegistryRead' | 'RegistryWrite',
      handle: (id: string, call: Call) => Answer,
      cost?: (call: Call) => number,
    ) =>
    async (call: Call): Promise<Answer> => {
      hub.requests.registry++;
      access.asService(access.read(call.headers.authorization), right);
      meter.requireQuota();
      await meter.admit('registryPerMinute', cost?.(call));
      return handle(call.params[0] ?? '', call);
    };
  return {
    'GET /devices': guarded('RegistryRead', () => ok(devices.all().slice(0, MAX_LISTED).map(identityOf))),
    'GET /devices/*': guarded('RegistryRead', (id) => ok(identityOf(devices.require(id)))),
    'PUT /devices/*': guarded('RegistryWrite', (id, { body, headers }) =>
      ok(identityOf(put(hub, id, parseObject(body), headers['if-match']))),
    ),
    'DELETE /devices/*': guarded('RegistryWrite', (id, { headers }) => {
      remove(hub, id, headers['if-match']);
      return NO_CONTENT;
    }),
    // Each device of a bulk call counts against the throttle.
    'POST /devices': guarded(
      'RegistryWrite',
      (_, { body }) => importAll(hub, readBulk(body)),
      ({ body }) => readBulk(body).length,
    ),
    'GET /statistics/devices': guarded('RegistryRead', () => {
      const enabledDeviceCount = devices.all().filter(({ enabled }) => enabled).length;
      const disabledDeviceCount = devices.size - enabledDeviceCount;
      return ok({ totalDeviceCount: devices.size, enabledDeviceCount, disabledDeviceCount });
    }),
  };
}
