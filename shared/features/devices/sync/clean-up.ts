import { ConnectorError } from '../../../helpers/errors';
import { DAY_MS } from '../../../helpers/time';
import { sameHub } from '../../../systems/azure/hub-names';
import type { HubRegistry } from '../../../systems/azure/hub-registry';
import { ownsIdentity } from '../ownership';
import { policyOf } from '../policy';
import { type DeviceRecord, hasLeft, type Place, type Retirement } from '../record';
import type { Pass } from './pass';
import type { Records } from './records';
import { placeOf } from './removal';
import type { Wanted } from './wanted';

/** The registry allows about 100 calls a minute, so more at once would only be throttled. */
const WIDTH = 2;
/** Another application's trouble holds a clean-up back for no longer. */
const MAX_MOVE_MS = DAY_MS;

/** The device is back, or its identity has gone to another. */
const isVoid = ({ application }: Pass, record: DeviceRecord): boolean =>
  !policyOf(application, record).whyNot || !placeOf(record);

async function registryOf(pass: Pass, { hub, deviceId }: Place): Promise<HubRegistry> {
  const registry = await pass.hubRegistry();
  if (registry && sameHub(hub, registry.policy.host)) return registry;
  const message = `${deviceId} is in ${hub}, and applications.${pass.application.id} has no connection string for that hub`;
  throw new ConnectorError('other_hub', message);
}

async function disable(
  pass: Pass,
  records: Records,
  record: DeviceRecord,
  retirement: Retirement,
): Promise<void> {
  const registry = await registryOf(pass, retirement);
  if (!retirement.disabled) {
    // What someone else has disabled stays so when the device returns.
    if ((await registry.get(retirement.deviceId))?.status !== 'enabled') return;
    await records.update(record, (current) => ({
      ...current,
      retirement: { ...retirement, disabled: true },
    }));
  }
  await registry.setEnabled(retirement.deviceId, false);
}

/** If it has gone to another application, its claim there will void the clean-up. */
async function mayHaveMoved(
  { parts }: Pass,
  wanted: Wanted,
  { removed, retirement }: DeviceRecord,
): Promise<boolean> {
  if (!removed || !retirement || parts.clock.now() >= (retirement.atMs ?? 0) + MAX_MOVE_MS) return false;
  return wanted.mayHave(retirement.deviceId);
}

/** Each call may be repeated, so a later pass can start over. False when the identity is not ours to touch. */
async function carryOut(pass: Pass, records: Records, wanted: Wanted, seen: DeviceRecord): Promise<boolean> {
  const { application, parts } = pass;
  if (await mayHaveMoved(pass, wanted, seen)) return false;
  const record = await parts.directory.reload(seen);
  const retirement = record?.retirement;
  if (!record || !retirement || isVoid(pass, record)) return false;
  const ours = record.listed === true && (await ownsIdentity(parts.identities, record, retirement));
  // The configuration may have been changed back since the clean-up was written down.
  const action = ours && retirement.action === application.onRemoved ? retirement.action : 'keep';
  if (action === 'disable') await disable(pass, records, record, retirement);
  if (action === 'delete') await (await registryOf(pass, retirement)).delete(retirement.deviceId);
  if (ours && (record.removed === true || action === 'delete'))
    await (await pass.parts.accesses.dpsService(pass.application))?.clearRegistration(retirement.deviceId);
  // What an earlier release has disabled must still be enabled when the device returns.
  const isOver = action === 'delete' || (!ours && (record.listed ?? !retirement.disabled));
  await records.update(record, (current) =>
    isOver
      ? { ...current, assignment: undefined, servedAs: undefined, retirement: undefined }
      : { ...current, retirement: { ...retirement, ...current.retirement, action, done: true } },
  );
  return ours;
}

/** Whether a clean-up has yet to be done, or undone. */
export const isCleaningUp = (pass: Pass, record: DeviceRecord): boolean =>
  record.retirement !== undefined && (!record.retirement.done || isVoid(pass, record));

/** Applies `onRemoved` in Azure, and clears DPS registrations. */
export function cleanUp(pass: Pass, records: Records, wanted: Wanted): Promise<void> {
  const due = records.all().filter((record) => record.retirement?.done === false && !isVoid(pass, record));
  const work = async (record: DeviceRecord): Promise<void> => {
    if (
      pass.options.dryRun === true ||
      (await pass.budget.retryOnThrottle(() => carryOut(pass, records, wanted, record)))
    )
      pass.did('cleanedUp', record);
  };
  return pass.each(due, work, { width: WIDTH });
}

/** Undoes the clean-up of devices that are back. */
export function restore(pass: Pass, records: Records): Promise<void> {
  const due = records
    .all()
    .flatMap((record) =>
      record.retirement && isVoid(pass, record) ? [{ ...record, was: record.retirement }] : [],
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
