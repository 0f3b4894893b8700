import { Registry } from 'azure-iothub';
import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { isObject, tryParseJson } from '../../helpers/json';
import { type Clock, SECOND_MS } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import type { HttpsPool } from './https-pool';
import { causeOf, type HubCause, saidIn } from './hub-causes';
import { quotaSpent } from './hub-errors';
import { statusOf, withPolicyClient } from './policy-rest';

const MAX_BULK_DEVICES = 100;

/** The hub names no pause, and counts registry operations by the minute. */
const THROTTLED_PAUSE_MS = 30 * SECOND_MS;

export interface HubDevice {
  deviceId: string;
  status: 'enabled' | 'disabled';
}

export interface HubStatistics {
  totalDeviceCount: number;
  enabledDeviceCount: number;
  disabledDeviceCount: number;
}

/** The hub's words for each device that it would not create, by id. */
export type Refusals = Map<string, string>;

function unless<T>(cause: HubCause, call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    if (causeOf(saidIn(error)) !== cause) throw error;
    return undefined;
  });
}

/** A bulk call answers 400 when any device fails, and lists those. The rest are created. */
function bulkErrorsOf(error: unknown): unknown[] {
  const text = memberOf(error, 'responseBody');
  const body = statusOf(error) === 400 && typeof text === 'string' ? tryParseJson(text) : undefined;
  if (isObject(body) && Array.isArray(body.errors)) return body.errors;
  throw error;
}

/** A hub's identity registry, through one shared access policy. */
export class HubRegistry {
  constructor(
    readonly policy: PolicyConnection,
    readonly pool: HttpsPool,
    readonly clock: Clock,
  ) {}

  async get(deviceId: string): Promise<HubDevice | undefined> {
    const found = await this.call(`read ${deviceId}`, 'RegistryRead', (registry) =>
      unless('device_not_found', registry.get(deviceId)),
    );
    return found && { deviceId, status: found.responseBody.status === 'disabled' ? 'disabled' : 'enabled' };
  }

  /** A device that is already there is left as it is. */
  async create(deviceId: string): Promise<void> {
    await this.call(`create ${deviceId}`, 'RegistryWrite', (registry) =>
      unless('device_exists', registry.create({ deviceId, status: 'enabled' })),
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
      unless('device_not_found', registry.delete(deviceId)),
    );
  }

  /** A device that is not there is no error. */
  async setEnabled(deviceId: string, enabled: boolean): Promise<void> {
    const status = enabled ? 'enabled' : 'disabled';
    await this.call(`${enabled ? 'enable' : 'disable'} ${deviceId}`, 'RegistryWrite', async (registry) => {
      // An update replaces the whole identity: without its keys, the hub would make new ones.
      const device = (await unless('device_not_found', registry.get(deviceId)))?.responseBody;
      if (device && device.status !== status) await registry.update(Object.assign(device, { status }));
    });
  }

  async statistics(): Promise<HubStatistics> {
    const { responseBody } = await this.call('count its devices', 'RegistryRead', (registry) =>
      registry.getRegistryStatistics(),
    );
    return responseBody;
  }

  private async call<T>(what: string, right: string, work: (registry: Registry) => Promise<T>): Promise<T> {
    const { host, keyName } = this.policy;
    try {
      return await withPolicyClient(this, Registry, work);
    } catch (error) {
      const cause = causeOf(saidIn(error));
      if (cause === 'quota') throw new ConnectorError('hub_quota', quotaSpent(host), { retryable: true });
      if (cause === 'unauthorized' || cause === 'forbidden') {
        const message = `the policy ${keyName} of ${host} may not ${what}: do that by hand, or use a policy that also has ${right} (if this one has, its key is wrong)`;
        throw new ConnectorError('registry_forbidden', message, { retryable: true });
      }
      const message = `${host} could not ${what}: ${messageOf(error)}`;
      throw cause === 'throttled'
        ? new ConnectorError('hub_throttled', message, { retryable: true, retryAfterMs: THROTTLED_PAUSE_MS })
        : new ConnectorError('hub_unreachable', message, { retryable: true });
    }
  }
}
