import type { Assigned } from '../azure/dps';
import type { HttpsPool } from '../azure/https-pool';
import type { HubIdentity } from '../azure/identity';
import { SharedRuns } from '../concurrency';
import type { Application, Config } from '../config/settings';
import { ConnectorError, hasCode, toConnectorError } from '../errors';
import type { Log } from '../log';
import { type Clock, HOUR_MS, MINUTE_MS, SECOND_MS } from '../time';
import { type Access, type Accesses, identityOf } from './access';
import type { Directory } from './directory';
import type { Claim, Identities } from './identities';
import { azureIdOf, policyOf } from './policy';
import { type Assignment, deviceKey, type DeviceRecord } from './record';

/** Longer than a registration can take. After a crash, another instance waits this long. */
const TURN_MS = 45 * SECOND_MS;
const MAX_FAILURE_GAP_MS = 5 * MINUTE_MS;

interface Parts {
  config: Config;
  directory: Directory;
  identities: Identities;
  accesses: Accesses;
  pool: HttpsPool;
  clock: Clock;
  log: Log;
}

interface Again {
  replaces?: Assignment;
  cause?: ConnectorError;
  sinceMs?: number;
}

export function isDisowned(error: unknown): boolean {
  return hasCode(error, 'device_unknown', 'device_disabled');
}

/** The stored assignment, unless the configuration now asks for another destination or id. */
export function validAssignment(
  application: Application,
  scope: string,
  record: DeviceRecord,
): Assignment | undefined {
  const { assignment } = record;
  const valid =
    assignment?.scope === scope && assignment.requestedId === azureIdOf(application.deviceId, record);
  return valid ? assignment : undefined;
}

/** Gives devices their place in Azure: once however many ask, in this instance or another, and never often. */
export class Provisioner {
  private readonly registrations = new SharedRuns<Assignment>();

  constructor(private readonly parts: Parts) {}

  /** Makes no call when the device has an assignment. */
  async identity(application: Application, record: DeviceRecord, sinceMs?: number): Promise<HubIdentity> {
    const access = await this.parts.accesses.of(application);
    const assignment =
      validAssignment(application, access.scope, record) ??
      (await this.register(application, record, { sinceMs }));
    return identityOf(access, assignment);
  }

  /**
   * After the hub has disowned `failed`, or stayed unreachable: tries a rotated key, then a new registration.
   * Throws `cause` when it is too soon for that.
   */
  async recover(
    application: Application,
    record: DeviceRecord,
    failed: HubIdentity,
    cause: ConnectorError,
  ): Promise<HubIdentity> {
    const access = await this.parts.accesses.of(application, 'refresh');
    const current = (await this.parts.directory.get(record)) ?? record;
    const assignment = validAssignment(application, access.scope, current);
    const identity = assignment && identityOf(access, assignment);
    if (identity && (identity.key !== failed.key || identity.hub !== failed.hub)) return identity;
    return identityOf(access, await this.register(application, current, { replaces: assignment, cause }));
  }

  /** Registers, unless the device has an assignment other than `replaces`. */
  register(application: Application, record: DeviceRecord, again: Again = {}): Promise<Assignment> {
    return this.registrations.run(deviceKey(record), async () => {
      const { directory, accesses, clock } = this.parts;
      const access = await accesses.of(application);
      const usable = (stored: DeviceRecord): Assignment | undefined => {
        const assignment = validAssignment(application, access.scope, stored);
        return assignment?.atMs === again.replaces?.atMs ? undefined : assignment;
      };
      const turn = { taken: false };
      const current = await directory.update(record, (stored) => {
        const nowMs = clock.now();
        const { notBeforeMs = 0, streak = 0 } = stored.registration ?? {};
        turn.taken = !usable(stored) && nowMs >= notBeforeMs;
        if (!turn.taken) return stored;
        const goesOn = nowMs - notBeforeMs < HOUR_MS;
        return {
          ...stored,
          registration: { notBeforeMs: nowMs + TURN_MS, streak: goesOn ? streak : 0, running: true },
        };
      });
      if (turn.taken) return this.takeTurn(application, access, current, again.cause);
      const assignment = usable(current);
      if (assignment) return assignment;
      throw this.whyWaiting(current, again);
    });
  }

  /** Makes the id this device's own in `scope`, or reports the collision. */
  claim({ application, device }: DeviceRecord, scope: string, azureId: string): Promise<void> {
    return this.parts.identities.claim({ application, device, scope, azureId }, (owner) => this.evict(owner));
  }

  private async takeTurn(
    application: Application,
    access: Access,
    record: DeviceRecord,
    cause: ConnectorError | undefined,
  ): Promise<Assignment> {
    const { directory, clock, config, log } = this.parts;
    const streak = (record.registration?.streak ?? 0) + 1;
    const reprovisionMs = config.tuning.reprovisionSeconds * SECOND_MS;
    const pause = (firstMs: number, maxMs: number, leastMs = 0): DeviceRecord['registration'] => ({
      notBeforeMs: clock.now() + Math.max(leastMs, Math.min(maxMs, firstMs * 2 ** (streak - 1))),
      streak,
    });
    let assignment: Assignment;
    try {
      const requestedId = azureIdOf(application.deviceId, record);
      const { modelId } = policyOf(application, record);
      await this.claim(record, access.scope, requestedId);
      const { hub, deviceId } = await this.assign(application, access, { requestedId, modelId }, cause);
      if (hub !== access.scope) await this.claim(record, hub, deviceId);
      assignment = { scope: access.scope, requestedId, modelId, hub, deviceId, atMs: clock.now() };
    } catch (thrown) {
      const { code, message, retryable, retryAfterMs } = toConnectorError(thrown);
      const passing = /_(unreachable|throttled|unavailable|contended)$/.test(code);
      const maxMs = Math.min(MAX_FAILURE_GAP_MS, 5 * reprovisionMs);
      const registration = pause(passing ? SECOND_MS : reprovisionMs, maxMs, retryAfterMs);
      const problem = { code, message, retryable, atMs: clock.now() };
      await directory.update(record, (stored) => ({ ...stored, registration, problem }));
      throw thrown;
    }
    // Only DPS bills for a registration, and only a repeated one suggests a loop.
    const free = access.kind === 'hub' && !cause;
    const registration = free
      ? undefined
      : cause
        ? pause(reprovisionMs, 60 * reprovisionMs)
        : { notBeforeMs: clock.now() + reprovisionMs, streak: 0 };
    await directory.update(record, (stored) => ({ ...stored, assignment, registration, problem: undefined }));
    log.info('device_provisioned', {
      application: record.application,
      device: record.device,
      hub: assignment.hub,
    });
    return assignment;
  }

  /** With a hub policy the device is taken to exist, and is created only once the hub has disowned it. */
  private async assign(
    application: Application,
    access: Access,
    { requestedId, modelId }: { requestedId: string; modelId: string | undefined },
    cause: ConnectorError | undefined,
  ): Promise<Assigned> {
    const { pool, clock, accesses } = this.parts;
    if (access.kind === 'hub') {
      if (cause) {
        const { HubRegistry } = await import('../azure/hub-registry');
        await new HubRegistry(access.policy, pool, clock).create(requestedId);
      }
      return { hub: access.policy.host, deviceId: requestedId };
    }
    const { register } = await import('../azure/dps');
    const withKey = (groupKey: string): Promise<Assigned> =>
      register({ ...access.dps, groupKey, registrationId: requestedId, modelId }, pool, clock);
    return withKey(access.secret).catch(async (error: unknown) => {
      const rotated = hasCode(error, 'dps_unauthorized') && (await accesses.of(application, 'refresh'));
      if (!rotated || rotated.secret === access.secret) throw error;
      return withKey(rotated.secret);
    });
  }

  /** A refusal from before `sinceMs` may have been mended since, so it is not final. */
  private whyWaiting(
    { registration, problem }: DeviceRecord,
    { cause, sinceMs = Infinity }: Again,
  ): ConnectorError {
    if (registration?.running) {
      return new ConnectorError('provisioning', 'the device is being provisioned', { retryable: true });
    }
    const { code, message } = problem ??
      cause ?? { code: 'provisioning', message: 'the device was provisioned a moment ago' };
    return new ConnectorError(code, message, {
      retryable: !problem || problem.retryable || problem.atMs < sinceMs,
    });
  }

  /** An identity is free again once its owner is gone, or goes by another id or to another destination. */
  private async evict(owner: Claim): Promise<boolean> {
    const { config, directory, accesses } = this.parts;
    if (config.broken.has(owner.application)) return false;
    const application = config.applications.get(owner.application);
    const record = await directory.reload(owner);
    if (!record) return true;
    if (application && !application.broker && !record.removed) {
      const { scope } = await accesses.of(application);
      const held = validAssignment(application, scope, record);
      const wanted = azureIdOf(application.deviceId, record).toLowerCase() === owner.azureId.toLowerCase();
      if (held?.hub === owner.scope && held.deviceId === owner.azureId) return false;
      if (wanted && (scope === owner.scope || !held)) return false;
      if (held) return true;
    }
    await directory.update(record, (stored) => ({ ...stored, assignment: undefined }));
    return true;
  }
}
