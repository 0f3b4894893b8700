import { isLastingRefusal } from '../../../features/devices/pauses';
import { azureIdOf, validAssignment } from '../../../features/devices/policy';
import type { DeviceRecord } from '../../../features/devices/record';
import { CircuitBreaker } from '../../../features/devices/sync/pass';
import { ConnectorError, hasCode, toConnectorError } from '../../../helpers/errors';
import { type AccessKey, identityOf } from '../access-keys';
import { claimIdentity } from '../ownership';
import { type IdentityPass, saveProblem } from './pass';

/** Half of what the smallest hub allows in a minute, which leaves room for others. */
const BULK_DEVICES = 50;

type HubKey = Extract<AccessKey, { kind: 'hub' }>;

/** Finds out which devices a hub lacks, and creates those in bulk. */
class HubProvisioning {
  private readonly breaker = new CircuitBreaker();
  /** Once the policy has been refused, it is not tried again in this pass. */
  private forbidden?: ConnectorError;

  constructor(
    private readonly pass: IdentityPass,
    private readonly access: HubKey,
  ) {}

  async run(due: DeviceRecord[]): Promise<void> {
    const missing: DeviceRecord[] = [];
    const unsure = new Set<DeviceRecord>();
    // Devices are created as they are found missing, so that even a short pass creates some.
    for (let start = 0; start < due.length; start += BULK_DEVICES) {
      await this.each(due.slice(start, start + BULK_DEVICES), async (record) => {
        const presence = await this.presenceOf(record);
        if (presence === 'there') return this.assign(record);
        missing.push(record);
        if (presence === 'unsure') unsure.add(record);
      });
      while (missing.length >= BULK_DEVICES) await this.create(missing.splice(0, BULK_DEVICES), unsure);
    }
    await this.create(missing, unsure);
  }

  private idOf(record: DeviceRecord): string {
    return azureIdOf(this.pass.application.deviceId, record);
  }

  private async presenceOf(record: DeviceRecord): Promise<'there' | 'missing' | 'unsure'> {
    const { application, parts } = this.pass;
    if (!record.problem && validAssignment(application, this.access.scope, record)) return 'there';
    await claimIdentity(parts, record, this.access.scope, this.idOf(record));
    try {
      return (await this.answers(record)) ? 'there' : 'unsure';
    } catch (error) {
      if (hasCode(error, 'device_unknown')) return 'missing';
      throw error;
    }
  }

  /** Calls the hub as the device, which needs no registry right and is not throttled as registry calls are. False when the hub cannot say. */
  private answers(record: DeviceRecord): Promise<boolean> {
    const { scope } = this.access;
    const deviceId = this.idOf(record);
    const identity = identityOf(this.access, { scope, hub: scope, deviceId, requestedId: deviceId, atMs: 0 });
    return this.pass.parts.inbox.probe(identity).then(
      () => true,
      (error: unknown) => {
        if (hasCode(error, 'hub_tier', 'hub_quota')) return false;
        throw error;
      },
    );
  }

  private async create(records: DeviceRecord[], unsure: Set<DeviceRecord>): Promise<void> {
    if (records.length === 0) return;
    const outcome = this.forbidden ?? (await this.createMany(records));
    await this.each(records, async (record) => {
      const id = this.idOf(record);
      const { host, keyName } = this.access.policy;
      if (outcome instanceof Map) {
        if (outcome.has(id))
          throw new ConnectorError('hub_refused', `${host} would not create ${id}: ${outcome.get(id)}`);
        // If the hub still refuses the device, the device is disabled or the policy lacks DeviceConnect.
        await this.answers(record);
      } else if (outcome !== this.forbidden) throw outcome;
      else if (!unsure.has(record)) {
        const message = `${id} is missing from ${host}, and the policy ${keyName} may not create it: create it by hand, or use a policy with RegistryWrite and DeviceConnect (if this one has both, its key is wrong)`;
        throw new ConnectorError('device_missing', message);
      }
      await this.assign(record);
    });
  }

  private async createMany(records: DeviceRecord[]): Promise<Map<string, string> | ConnectorError> {
    const { budget, parts } = this.pass;
    const ids = records.map((record) => this.idOf(record));
    try {
      await budget.wait(0);
      const { HubRegistry } = await import('../../../systems/azure/hub-registry');
      const registry = new HubRegistry(this.access.policy, parts.pool, parts.clock);
      return await budget.retryOnThrottle(() => registry.createMany(ids));
    } catch (thrown) {
      const error = toConnectorError(thrown);
      if (error.code === 'registry_forbidden') this.forbidden = error;
      if (error.code === 'out_of_time') this.breaker.open();
      return error;
    }
  }

  private async assign(record: DeviceRecord): Promise<void> {
    const { application, parts } = this.pass;
    await parts.provisioner.register(application, record, { replaces: record.assignment, atOnce: true });
    this.pass.did('provisioned', record);
  }

  private each(records: DeviceRecord[], work: (record: DeviceRecord) => Promise<void>): Promise<void> {
    const savingProblem = (record: DeviceRecord): Promise<void> =>
      work(record).catch(async (thrown: unknown) => {
        const error = toConnectorError(thrown);
        const newCollision = error.code === 'identity_collision' && record.problem?.code !== error.code;
        if (isLastingRefusal(error.code) || newCollision) await saveProblem(this.pass, record, error);
        throw error;
      });
    return this.pass.each(records, savingProblem, { breaker: this.breaker });
  }
}

export function provisionInHub(pass: IdentityPass, access: HubKey, due: DeviceRecord[]): Promise<void> {
  return new HubProvisioning(pass, access).run(due);
}
