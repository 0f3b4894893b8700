// Applies `onRemoved` to the identity of a device that has left, and undoes that when the device returns.
import { type DeviceRecord, hasLeft, type Place, type Retirement } from '../../../features/devices/record';
import { isServed, type Records } from '../../../features/devices/sync/records';
import { ConnectorError } from '../../../helpers/errors';
import { DAY_MS } from '../../../helpers/time';
import { sameHub } from '../../../systems/azure/hub-names';
import type { HubRegistry } from '../../../systems/azure/hub-registry';
import { ownsIdentity } from '../ownership';
import type { ExpectedIdentities } from './expected';
import { hubRegistryOf, type IdentityPass } from './pass';

/** A hub's registry allows about 100 calls a minute, so more at once would only be throttled. */
const WIDTH = 2;
/** The longest that a clean-up waits for another application, to which the device may have moved. */
const MAX_MOVE_MS = DAY_MS;

const placeOf = (record: DeviceRecord): Place | undefined =>
  record.handedOverAtMs === undefined ? (record.assignment ?? record.servedAs) : undefined;

/** The device is back, or its identity has gone to another device. */
const isCancelled = ({ application }: IdentityPass, record: DeviceRecord): boolean =>
  isServed(application, record) || !placeOf(record);

export function awaitsOnRemoved({ application: { onRemoved } }: IdentityPass, record: DeviceRecord): boolean {
  const applies = onRemoved !== 'keep' && record.listed === true && placeOf(record) !== undefined;
  return applies && record.retirement?.action !== onRemoved;
}

export function retired({ application, parts }: IdentityPass, record: DeviceRecord): DeviceRecord {
  // The registry never had the device, so the identity that an earlier release gave it may be someone else's.
  if (!record.listed) return { ...record, assignment: undefined, servedAs: undefined };
  const place = placeOf(record);
  const { onRemoved: action, dps } = application;
  if (!place || (action === 'keep' && !dps?.serviceConnectionString)) return record;
  const { hub, deviceId } = place;
  return {
    ...record,
    retirement: { ...record.retirement, hub, deviceId, action, done: false, atMs: parts.clock.now() },
  };
}

async function registryOf(pass: IdentityPass, { hub, deviceId }: Place): Promise<HubRegistry> {
  const registry = await hubRegistryOf(pass);
  if (registry && sameHub(hub, registry.policy.host)) return registry;
  const message = `${deviceId} is in ${hub}, and applications.${pass.application.id} has no connection string for that hub`;
  throw new ConnectorError('other_hub', message);
}

async function disable(
  pass: IdentityPass,
  records: Records,
  record: DeviceRecord,
  retirement: Retirement,
): Promise<void> {
  const registry = await registryOf(pass, retirement);
  if (!retirement.disabled) {
    // An identity that someone else has disabled stays disabled when the device returns.
    if ((await registry.get(retirement.deviceId))?.status !== 'enabled') return;
    await records.update(record, (current) => ({
      ...current,
      retirement: { ...retirement, disabled: true },
    }));
  }
  await registry.setEnabled(retirement.deviceId, false);
}

/** If the device has moved to another application, its claim there will cancel the clean-up. */
async function mayHaveMoved(
  { parts }: IdentityPass,
  expected: ExpectedIdentities,
  { removed, retirement }: DeviceRecord,
): Promise<boolean> {
  if (!removed || !retirement || parts.clock.now() >= (retirement.atMs ?? 0) + MAX_MOVE_MS) return false;
  return expected.mayInclude(retirement.deviceId);
}

/** Each call may be repeated, so a later pass can start over. False when the identity is not ours to touch. */
async function carryOut(
  pass: IdentityPass,
  records: Records,
  expected: ExpectedIdentities,
  seen: DeviceRecord,
): Promise<boolean> {
  const { application, parts } = pass;
  if (await mayHaveMoved(pass, expected, seen)) return false;
  const record = await parts.directory.reload(seen);
  const retirement = record?.retirement;
  if (!record || !retirement || isCancelled(pass, record)) return false;
  const ours = record.listed === true && (await ownsIdentity(parts.identities, record, retirement));
  // The configuration may have been changed back since the clean-up was written down.
  const action = ours && retirement.action === application.onRemoved ? retirement.action : 'keep';
  if (action === 'disable') await disable(pass, records, record, retirement);
  if (action === 'delete') await (await registryOf(pass, retirement)).delete(retirement.deviceId);
  if (ours && (record.removed === true || action === 'delete'))
    await (await pass.parts.accessKeys.dpsService(pass.application))?.clearRegistration(retirement.deviceId);
  // An identity that an earlier release has disabled must still be enabled when the device returns.
  const isOver = action === 'delete' || (!ours && (record.listed ?? !retirement.disabled));
  await records.update(record, (current) =>
    isOver
      ? { ...current, assignment: undefined, servedAs: undefined, retirement: undefined }
      : { ...current, retirement: { ...retirement, ...current.retirement, action, done: true } },
  );
  return ours;
}

/** Whether a clean-up has yet to be done, or undone. */
export const isCleaningUp = (pass: IdentityPass, record: DeviceRecord): boolean =>
  record.retirement !== undefined && (!record.retirement.done || isCancelled(pass, record));

/** Applies `onRemoved` in Azure, and clears DPS registrations. */
export function cleanUp(pass: IdentityPass, records: Records, expected: ExpectedIdentities): Promise<void> {
  const due = records
    .all()
    .filter((record) => record.retirement?.done === false && !isCancelled(pass, record));
  const work = async (record: DeviceRecord): Promise<void> => {
    if (
      pass.options.dryRun === true ||
      (await pass.budget.retryOnThrottle(() => carryOut(pass, records, expected, record)))
    )
      pass.did('cleanedUp', record);
  };
  return pass.each(due, work, { width: WIDTH });
}

/** Undoes the clean-up of devices that are back. */
export function restore(pass: IdentityPass, records: Records): Promise<void> {
  const due = records
    .all()
    .flatMap((record) =>
      record.retirement && isCancelled(pass, record) ? [{ ...record, was: record.retirement }] : [],
    );
  const work = async ({ was, ...record }: (typeof due)[number]): Promise<void> => {
    if (was.disabled && !pass.options.dryRun) {
      const registry = await registryOf(pass, was);
      await pass.budget.retryOnThrottle(() => registry.setEnabled(was.deviceId, true));
    }
    await records.update(record, (current) => ({
      ...current,
      // A deletion that was cut short may or may not have happened.
      assignment: was.action === 'delete' && !hasLeft(current) ? undefined : current.assignment,
      retirement: undefined,
      problem: undefined,
    }));
    if (was.disabled) pass.did('restored', record);
  };
  return pass.each(due, work, { width: WIDTH });
}
