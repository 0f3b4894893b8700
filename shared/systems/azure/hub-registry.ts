import { Registry } from 'azure-iothub';
import { memberOf, messageOf } from '../../helpers/errors';
import { isObject, tryParseJson } from '../../helpers/json';
import { causeOf, detailsOf } from './hub-causes';
import { registryFailure } from './hub-errors';
import { PolicyAccess, unless, withPolicyClient } from './policy-rest';

const MAX_BULK_DEVICES = 100;

export interface HubDevice {
  deviceId: string;
  status: 'enabled' | 'disabled';
}

/** The hub's reason for each device that it refused to create, by device id. */
export type Refusals = Map<string, string>;

/** A bulk call answers 400 when any device fails, and lists the failures. The other devices are created. */
function bulkErrorsOf(error: unknown): unknown[] {
  const { status, text } = detailsOf(error) ?? {};
  const body = status === 400 && typeof text === 'string' ? tryParseJson(text) : undefined;
  if (isObject(body) && Array.isArray(body.errors)) return body.errors;
  throw error;
}

/** A hub's identity registry, through one shared access policy. */
export class HubRegistry extends PolicyAccess {
  async get(deviceId: string): Promise<HubDevice | undefined> {
    const found = await this.call(`read ${deviceId}`, 'RegistryRead', (registry) =>
      unless(['device_not_found'], registry.get(deviceId)),
    );
    return found && { deviceId, status: found.responseBody.status === 'disabled' ? 'disabled' : 'enabled' };
  }

  /** A device that is already there is left as it is. */
  async create(deviceId: string): Promise<void> {
    await this.call(`create ${deviceId}`, 'RegistryWrite', (registry) =>
      unless(['device_exists'], registry.create({ deviceId, status: 'enabled' })),
    );
  }

  /** As `create`, in bulk. Each device counts against the hub's throttle. */
  async createMany(deviceIds: string[]): Promise<Refusals> {
    const refusals: Refusals = new Map();
    for (let start = 0; start < deviceIds.length; start += MAX_BULK_DEVICES) {
      const ids = deviceIds.slice(start, start + MAX_BULK_DEVICES);
      const errors = await this.call('create devices', 'RegistryWrite', (registry) =>
        registry
          .addDevices(ids.map((deviceId) => ({ deviceId, status: 'enabled' })))
          .then(({ responseBody }): unknown[] => responseBody.errors, bulkErrorsOf),
      );
      for (const error of errors) {
        const code = memberOf(error, 'errorCode');
        if (causeOf({ label: code }) === 'device_exists') continue;
        refusals.set(String(memberOf(error, 'deviceId')), messageOf(memberOf(error, 'errorStatus') ?? code));
      }
    }
    return refusals;
  }

  /** A device that is not there is no error. */
  async delete(deviceId: string): Promise<void> {
    await this.call(`delete ${deviceId}`, 'RegistryWrite', (registry) =>
      unless(['device_not_found'], registry.delete(deviceId)),
    );
  }

  /** A device that is not there is no error. */
  async setEnabled(deviceId: string, enabled: boolean): Promise<void> {
    const status = enabled ? 'enabled' : 'disabled';
    await this.call(`${enabled ? 'enable' : 'disable'} ${deviceId}`, 'RegistryWrite', async (registry) => {
      // An update replaces the whole identity: without its keys, the hub would generate new keys.
      const device = (await unless(['device_not_found'], registry.get(deviceId)))?.responseBody;
      if (device && device.status !== status) await registry.update(Object.assign(device, { status }));
    });
  }

  private call<T>(what: string, right: string, work: (registry: Registry) => Promise<T>): Promise<T> {
    return withPolicyClient(this, Registry, work).catch((error: unknown) => {
      throw registryFailure(this.policy, error, what, right);
    });
  }
}
