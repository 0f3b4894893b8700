import type { Application } from '../../features/config/settings';
import {
  pauseAfterFailure,
  pauseAfterSuccess,
  problemOf,
  registrationLockOf,
} from '../../features/devices/pauses';
import { azureIdOf, policyOf, validAssignment } from '../../features/devices/policy';
import { type Assignment, deviceKey, type DeviceRecord } from '../../features/devices/record';
import { SingleFlight } from '../../helpers/concurrency';
import { ConnectorError, hasCode, storedError, toConnectorError } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { type Assigned, register } from '../../systems/azure/dps';
import type { HubIdentity } from '../../systems/azure/identity';
import { type AccessKey, type AccessParts, identityOf, requestOf } from './access-keys';
import { refuseIfDeletedInHub } from './deleted-in-hub';
import { claimIdentity } from './ownership';

interface Again {
  replaces?: Assignment;
  cause?: ConnectorError;
  sinceMs?: number;
  /** For a caller with a back-off of its own. It still yields to a registration that is under way. */
  atOnce?: boolean;
}

export function isIdentityRefused(error: unknown): boolean {
  return hasCode(error, 'device_unknown', 'device_disabled');
}

export interface HubParts extends AccessParts {
  provisioner: Provisioner;
}

/** Gives devices their identity in Azure. However many instances ask, a device has one registration at a time, with pauses between. */
export class Provisioner {
  private readonly registrations = new SingleFlight<Assignment>();

  constructor(private readonly parts: AccessParts) {}

  /** Makes no call when the device has an assignment. */
  async identity(application: Application, record: DeviceRecord, sinceMs?: number): Promise<HubIdentity> {
    const { accessKeys } = this.parts;
    const access = accessKeys.cached(application) ?? (await accessKeys.of(application));
    const assignment =
      validAssignment(application, access.scope, record) ??
      (await this.register(application, record, { sinceMs }));
    return identityOf(access, assignment);
  }

  /**
   * After the hub has refused `failed`, or stayed unreachable: tries a rotated key, then a new registration.
   * Throws `cause` when it is too soon for that.
   */
  async recover(
    application: Application,
    record: DeviceRecord,
    failed: HubIdentity,
    cause: ConnectorError,
  ): Promise<HubIdentity> {
    const access = await this.parts.accessKeys.of(application, 'refresh');
    // The device's id may be a successor's by now, with another identity.
    const current = record.removed ? record : ((await this.parts.directory.get(record)) ?? record);
    const assignment = validAssignment(application, access.scope, current);
    const identity = assignment && identityOf(access, assignment);
    if (identity && (identity.key !== failed.key || identity.hub !== failed.hub)) return identity;
    return identityOf(access, await this.register(application, current, { replaces: assignment, cause }));
  }

  /** Registers, unless the device has an assignment other than `replaces`. */
  async register(application: Application, record: DeviceRecord, again: Again = {}): Promise<Assignment> {
    if (record.removed)
      throw new ConnectorError('not_served', 'the device has been removed from The Things Stack');
    return this.registrations.run(deviceKey(record), async () => {
      const { directory, accessKeys, clock } = this.parts;
      const access = await accessKeys.of(application);
      const usable = (stored: DeviceRecord): Assignment | undefined => {
        const assignment = validAssignment(application, access.scope, stored);
        return assignment?.atMs === again.replaces?.atMs ? undefined : assignment;
      };
      await this.requireListed(application, record);
      const lock = { isTaken: false };
      const current = await directory.update(record, (stored) => {
        // A link that the clean-up has cut must not bring the identity back.
        const { whyNot } = policyOf(application, stored);
        if (whyNot) throw new ConnectorError('not_served', whyNot);
        const registration = usable(stored)
          ? undefined
          : registrationLockOf(stored, clock.now(), again.atOnce);
        lock.isTaken = registration !== undefined;
        return registration ? { ...stored, registration } : stored;
      });
      if (lock.isTaken) return this.provision(application, access, current, again.cause);
      const assignment = usable(current);
      if (assignment) return assignment;
      throw this.whyWaiting(current, again);
    });
  }

  /** For a record that an earlier release has made. A message from our own subscription needs no confirming. */
  private async requireListed(application: Application, record: DeviceRecord): Promise<void> {
    const { lookups, directory } = this.parts;
    const { hasRegistry, subscribes } = application.networkServer;
    if (record.listed === true || !hasRegistry || subscribes) return;
    const found = await lookups.device(application, record.device);
    if (!found) throw new ConnectorError('not_served', 'the device is not in The Things Stack');
    await directory.update(record, (stored) => ({ ...stored, listed: true, devEui: found.devEui }));
  }

  private async provision(
    application: Application,
    access: AccessKey,
    record: DeviceRecord,
    cause: ConnectorError | undefined,
  ): Promise<Assignment> {
    const { directory, clock, config, log } = this.parts;
    const gapMs = config.tuning.reprovisionSeconds * SECOND_MS;
    let assignment: Assignment;
    try {
      const requestedId = azureIdOf(application.deviceId, record);
      const { modelId } = policyOf(application, record);
      await refuseIfDeletedInHub(this.parts, application, record);
      await claimIdentity(this.parts, record, access.scope, requestedId);
      const { hub, deviceId } = await this.assign(application, access, { requestedId, modelId }, cause);
      if (hub !== access.scope) await claimIdentity(this.parts, record, hub, deviceId);
      assignment = { scope: access.scope, requestedId, modelId, hub, deviceId, atMs: clock.now() };
    } catch (thrown) {
      const error = toConnectorError(thrown);
      const registration = pauseAfterFailure(record, error, gapMs, clock.now());
      const problem = problemOf(record, error, requestOf(application, access, record), clock.now());
      await directory.update(record, (stored) => ({ ...stored, registration, problem }));
      throw thrown;
    }
    const how = { billed: access.kind === 'dps', repeated: cause !== undefined };
    await directory.update(record, (stored) => ({
      ...stored,
      assignment,
      servedAs: { hub: assignment.hub, deviceId: assignment.deviceId },
      registration: pauseAfterSuccess(record, how, gapMs, clock.now()),
      problem: undefined,
    }));
    log.info('device_provisioned', {
      application: record.application,
      device: record.device,
      hub: assignment.hub,
    });
    return assignment;
  }

  /** With a hub policy the device is taken to exist, and is created only once the hub has refused it. */
  private async assign(
    application: Application,
    access: AccessKey,
    { requestedId, modelId }: { requestedId: string; modelId: string | undefined },
    cause: ConnectorError | undefined,
  ): Promise<Assigned> {
    const { pool, clock, accessKeys } = this.parts;
    if (access.kind === 'hub') {
      if (cause) {
        const { HubRegistry } = await import('../../systems/azure/hub-registry');
        await new HubRegistry(access.policy, pool, clock).create(requestedId);
      }
      return { hub: access.policy.host, deviceId: requestedId };
    }
    const withKey = (groupKey: string): Promise<Assigned> =>
      register({ ...access.dps, groupKey, registrationId: requestedId, modelId }, pool, clock);
    return withKey(access.secret).catch(async (error: unknown) => {
      const rotated = hasCode(error, 'dps_unauthorized') && (await accessKeys.of(application, 'refresh'));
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
      return new ConnectorError('provisioning', 'the device is being provisioned');
    }
    const { code, message } = problem ??
      cause ?? { code: 'provisioning', message: 'the device was provisioned a moment ago' };
    return storedError(code, message, {
      retryable: !problem || problem.retryable || problem.atMs < sinceMs,
    });
  }
}
