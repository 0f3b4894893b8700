import { isObject, type JsonObject } from '../../helpers/json';
import { applicationPath, devicePath, type TtsApi } from './api';
import { type Attributes, attributesOf, type VersionIds, versionIdsOf } from './attributes';
import { pauseOf } from './rate-limit';

const DEVICE_FIELD_MASK = 'attributes,version_ids';
const PAGE_SIZE = 1000;

export interface RegistryDevice {
  devEui?: string;
  attributes: Attributes;
  versionIds?: VersionIds;
}

function registryDeviceOf(device: JsonObject): RegistryDevice {
  const devEui = isObject(device.ids) ? device.ids.dev_eui : undefined;
  return {
    devEui: typeof devEui === 'string' ? devEui : undefined,
    attributes: attributesOf(device.attributes),
    versionIds: versionIdsOf(device.version_ids),
  };
}

export async function readDevice(api: TtsApi, device: string, timeoutMs?: number): Promise<RegistryDevice> {
  const path = `${devicePath(api.application.id, device)}?field_mask=${DEVICE_FIELD_MASK}`;
  const { body } = await api.call({
    host: 'registry',
    path,
    right: 'RIGHT_APPLICATION_DEVICES_READ',
    timeoutMs,
  });
  return registryDeviceOf(body);
}

export async function readApplicationAttributes(api: TtsApi, timeoutMs?: number): Promise<Attributes> {
  const path = `${applicationPath(api.application.id)}?field_mask=attributes`;
  const { body } = await api.call({ host: 'registry', path, right: 'RIGHT_APPLICATION_INFO', timeoutMs });
  return attributesOf(body.attributes);
}

export interface DevicePage {
  devices: Map<string, RegistryDevice>;
  /** In the whole application, when TTS says. */
  total: number | undefined;
  last: boolean;
  /** How long to wait before the next call, when this one used up the rate limit. */
  pauseMs: number;
}

/** Pages count from 1, and go by offset: a change between two of them can hide a device. */
export async function readDevicePage(api: TtsApi, page: number): Promise<DevicePage> {
  const query = `field_mask=${DEVICE_FIELD_MASK}&limit=${PAGE_SIZE}&page=${page}`;
  const { body, headers } = await api.call({
    host: 'registry',
    path: `${applicationPath(api.application.id)}/devices?${query}`,
    right: 'RIGHT_APPLICATION_DEVICES_READ',
  });
  const listed = Array.isArray(body.end_devices) ? body.end_devices : [];
  const devices = new Map<string, RegistryDevice>();
  for (const device of listed) {
    if (isObject(device) && isObject(device.ids) && typeof device.ids.device_id === 'string')
      devices.set(device.ids.device_id, registryDeviceOf(device));
  }
  const count = headers.get('x-total-count') ?? '';
  const total = /^\d+$/.test(count) ? Number(count) : undefined;
  const last = listed.length < PAGE_SIZE || page * PAGE_SIZE >= (total ?? Infinity);
  return { devices, total, last, pauseMs: pauseOf(headers) };
}
