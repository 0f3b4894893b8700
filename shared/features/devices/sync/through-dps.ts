import { ConnectorError, hasCode } from '../../../helpers/errors';
import { sameHub } from '../../../systems/azure/hub-names';
import { claimIdentity } from '../ownership';
import { azureIdOf } from '../policy';
import type { DeviceRecord } from '../record';
import { type Pass, Streak } from './pass';
import type { Rate } from './rate';

/** Enough for DPS's own limit of 1,000 a minute, at six seconds each. */
const WIDTH = 100;

/** True when the group is there with the configured key. Throws when it has other keys. */
async function ensureGroup(pass: Pass): Promise<boolean> {
  const { id, dps } = pass.application;
  const service = await pass.parts.accesses.dpsService(pass.application);
  if (!service) return false;
  const groupId = dps?.enrollmentGroupId ?? id;
  const { secret } = await pass.parts.accesses.of(pass.application);
  const { key, created } = await service.ensureGroup(groupId, secret);
  if (created) pass.options.log.info('group_created', { application: id, groupId });
  if (key === secret) return true;
  const message = `applications.${id}.dps.groupKey is not a key of the enrolment group ${groupId}; copy the group's primary key into it`;
  throw new ConnectorError('group_key_mismatch', message, { retryable: true });
}

/** DPS would assign a disabled device, and bill for it. The hub, where we may ask it, answers for nothing. */
async function requireEnabled(pass: Pass, record: DeviceRecord): Promise<void> {
  const place = record.servedAs;
  const registry = await pass.hubRegistry();
  if (!place || !registry || !sameHub(place.hub, registry.policy.host)) return;
  const device = await registry.get(place.deviceId).catch((error: unknown) => {
    if (!hasCode(error, 'registry_forbidden')) throw error;
    return undefined;
  });
  if (device?.status !== 'disabled') return;
  const error = new ConnectorError('device_disabled', `${place.deviceId} is disabled in ${place.hub}`, {
    retryable: true,
  });
  await pass.noteProblem(record, error);
  throw error;
}

export function provisionThroughDps(
  pass: Pass,
  due: DeviceRecord[],
  idScope: string,
  rate: Rate,
): Promise<void> {
  const { application, parts, budget } = pass;
  const streak = new Streak();
  const slot = rate.lane(() => streak.broken);
  let group: Promise<boolean | undefined> | undefined;

  const register = (record: DeviceRecord): Promise<unknown> =>
    budget.retryOnThrottle(
      async () => {
        await slot();
        return parts.provisioner.register(application, record, { replaces: record.assignment, atOnce: true });
      },
      (pauseMs) => rate.holdOff(pauseMs),
    );

  const work = async (record: DeviceRecord): Promise<void> => {
    // A collision that still stands takes no slot from other devices.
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
  return pass.each(due, work, { width: WIDTH, streak });
}
