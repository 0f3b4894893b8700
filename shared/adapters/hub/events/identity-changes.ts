import type { DeviceRecord } from '../../../features/devices/record';

// What the deletion, disabling or enabling of a hub identity does to its record. The event may be late, or a replay.

const DISABLED = 'device_disabled';

function predates({ assignment }: DeviceRecord, atMs: number): boolean {
  return assignment !== undefined && assignment.atMs <= atMs;
}

export function afterDeletion(record: DeviceRecord, atMs: number): DeviceRecord {
  return predates(record, atMs) ? { ...record, assignment: undefined } : record;
}

export function afterDisabling(record: DeviceRecord, atMs: number): DeviceRecord {
  if (!record.assignment || !predates(record, atMs)) return record;
  const { deviceId, hub } = record.assignment;
  const message = `${deviceId} is disabled in ${hub}; enable it there`;
  return { ...record, assignment: undefined, problem: { code: DISABLED, message, retryable: true, atMs } };
}

/** Also ends the pause between registrations, which has grown while the hub refused the device. */
export function afterEnabling(record: DeviceRecord, atMs: number): DeviceRecord {
  const { assignment, problem, registration } = record;
  if (assignment || !problem || (problem.code === DISABLED && problem.atMs > atMs)) return record;
  return { ...record, problem: undefined, registration: registration?.running ? registration : undefined };
}
