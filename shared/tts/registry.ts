import { type Attributes, attributesOf, type VersionIds, versionIdsOf } from '../devices/record';
import { isObject, type JsonObject } from '../json';
import { applicationPath, devicePath, type TtsApi } from './api';

export const DEVICE_FIELD_MASK = 'attributes,version_ids';

export interface RegistryDevice {
  devEui?: string;
  attributes: Attributes;
  versionIds?: VersionIds;
}

export function registryDeviceOf(device: JsonObject): RegistryDevice {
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
