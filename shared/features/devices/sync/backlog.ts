// Keeps the backlog, which names the devices that need work, and the count of served devices.
import type { Attributes } from '../../../systems/tts/attributes';
import { policyOf } from '../policy';
import type { DeviceRecord } from '../record';
import { slotOf } from '../slots';
import type { SyncContext } from './context';
import type { Devices } from './listing';
import type { Progress, Task } from './progress';
import { isDecided, isServed } from './records';

/** The registry seemed not to have the device. */
export function isUnlisted({ backlog }: Progress, device: string): boolean {
  return backlog.get(device) === 'gone' || backlog.get(device) === 'unlisted';
}

/** An identity is not retired on a guess, over a typing error, or because a message contradicts the listing. */
export function isSurelyOff(
  { pass: { application } }: SyncContext,
  record: DeviceRecord,
  devices: Devices | undefined,
  applicationAttributes: Attributes,
): boolean {
  if (record.removed) return true;
  const listed = { ...record, ...devices?.get(record.device) };
  const { whyNot, warnings } = policyOf(application, listed);
  return (
    !isServed(application, record) &&
    whyNot !== undefined &&
    isDecided(applicationAttributes, listed.attributes) &&
    warnings.length === 0
  );
}

export function isCounted({ pass, progress }: SyncContext, record: DeviceRecord): boolean {
  return isServed(pass.application, record) && !isUnlisted(progress, record.device);
}

/** Where there is a registry, only a device that it has confirmed gets an identity. */
export function shouldHaveIdentity(context: SyncContext, record: DeviceRecord): boolean {
  return isCounted(context, record) && (!context.registry || record.listed === true);
}

function taskOf(context: SyncContext, record: DeviceRecord, unlisted: boolean): Task | undefined {
  const { pass, progress, registry, identities, onlySlice } = context;
  const served = isServed(pass.application, record);
  const awaitsOnRemoved = registry !== undefined && identities?.awaitsOnRemoved(record) === true;
  if (unlisted && !record.removed) return record.listed && (served || awaitsOnRemoved) ? 'gone' : 'unlisted';
  if (!served && awaitsOnRemoved)
    return isSurelyOff(context, record, onlySlice?.devices, progress.shared) ? 'off' : 'open';
  const hasWork = identities?.hasWork(record, shouldHaveIdentity(context, record)) === true;
  return hasWork || pass.report.warnings.some(({ device }) => device === record.device) ? 'open' : undefined;
}

/** Moves the device to the end of the backlog, or takes it out if it needs no work. */
export function updateBacklog(
  context: SyncContext,
  record: DeviceRecord,
  unlisted = isUnlisted(context.progress, record.device),
): void {
  context.progress.backlog.delete(record.device);
  const task = taskOf(context, record, unlisted);
  if (task) context.progress.backlog.set(record.device, task);
}

export function updateCount(context: SyncContext, record: DeviceRecord, wasCounted: boolean): void {
  const { servedBySlot } = context.progress;
  const slot = slotOf(record);
  const change = Number(isCounted(context, record)) - Number(wasCounted);
  servedBySlot[slot] = Math.max(0, (servedBySlot[slot] ?? 0) + change);
}

export const servedCount = ({ servedBySlot }: Progress): number =>
  servedBySlot.reduce((sum, served) => sum + served, 0);
