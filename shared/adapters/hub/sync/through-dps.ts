import pLimit from 'p-limit';
import { azureIdOf } from '../../../features/devices/policy';
import type { DeviceRecord } from '../../../features/devices/record';
import { CircuitBreaker } from '../../../features/devices/sync/pass';
import { outOfTime } from '../../../helpers/budget';
import { ConnectorError, hasCode } from '../../../helpers/errors';
import type { RateLimiter } from '../../../helpers/rate-limiter';
import { sameHub } from '../../../systems/azure/hub-names';
import { claimIdentity } from '../ownership';
import { hubRegistryOf, type IdentityPass, saveProblem } from './pass';

/** Enough for DPS's own limit of 1,000 a minute, at six seconds each. */
const WIDTH = 100;

/** True when the group is there with the configured key. Throws when it has other keys. */
async function ensureGroup(pass: IdentityPass): Promise<boolean> {
  const { id, dps } = pass.application;
  const service = await pass.parts.accessKeys.dpsService(pass.application);
  if (!service) return false;
  const groupId = dps?.enrollmentGroupId ?? id;
  const { secret } = await pass.parts.accessKeys.of(pass.application);
  const { key, created } = await service.ensureGroup(groupId, secret);
  if (created) pass.options.log.info('group_created', { application: id, groupId });
  if (key === secret) return true;
  const message = `applications.${id}.dps.groupKey is not a key of the enrolment group ${groupId}; copy the group's primary key into it`;
  throw new ConnectorError('group_key_mismatch', message);
}

/** DPS would assign a disabled device, and bill for it. Asking the hub is free, where the application has a policy for that. */
async function requireEnabled(pass: IdentityPass, record: DeviceRecord): Promise<void> {
  const place = record.servedAs;
  const registry = await hubRegistryOf(pass);
  if (!place || !registry || !sameHub(place.hub, registry.policy.host)) return;
  const device = await registry.get(place.deviceId).catch((error: unknown) => {
    if (!hasCode(error, 'registry_forbidden')) throw error;
    return undefined;
  });
  if (device?.status !== 'disabled') return;
  const error = new ConnectorError('device_disabled', `${place.deviceId} is disabled in ${place.hub}`);
  await saveProblem(pass, record, error);
  throw error;
}

export function provisionThroughDps(
  pass: IdentityPass,
  due: DeviceRecord[],
  idScope: string,
  limiter: RateLimiter,
): Promise<void> {
  const { application, parts, budget } = pass;
  const breaker = new CircuitBreaker();
  // Each application has one device at a time in the limiter's queue, so the applications of an ID scope take turns.
  const oneAtATime = pLimit(1);
  const wait = (delayMs: number): Promise<void> =>
    breaker.isOpen ? Promise.reject(outOfTime()) : budget.wait(delayMs);
  let group: Promise<boolean | undefined> | undefined;

  const register = (record: DeviceRecord): Promise<unknown> =>
    budget.retryOnThrottle(
      async () => {
        await oneAtATime(() => limiter.acquire(wait));
        return parts.provisioner.register(application, record, { replaces: record.assignment, atOnce: true });
      },
      (pauseMs) => limiter.pause(pauseMs),
    );

  const work = async (record: DeviceRecord): Promise<void> => {
    // A collision that still stands uses none of the rate that other devices need.
    if (record.problem?.code === 'identity_collision')
      await claimIdentity(parts, record, idScope, azureIdOf(application.deviceId, record));
    if (record.problem?.code === 'device_disabled')
      await budget.retryOnThrottle(() => requireEnabled(pass, record));
    try {
      await register(record);
    } catch (error) {
      // The group is looked at only when DPS refuses the key, since that call is billed too.
      if (!hasCode(error, 'dps_unauthorized') || !(await (group ??= pass.step(() => ensureGroup(pass)))))
        throw error;
      await register(record);
    }
    pass.did('provisioned', record);
  };
  return pass.each(due, work, { width: WIDTH, breaker });
}
