import pLimit from 'p-limit';
import { cached } from '../../helpers/cache';
import { reasonOf } from '../../helpers/errors';
import { numbersBelow, rotated } from '../../helpers/take';
import type { Found } from '../../systems/storage/table';
import type { DeviceRef } from '../devices/record';
import { dueAtMsOf, sweepAtMsOf } from './due';
import { type DueEntry, ENTRY_STAYS_MS } from './ledger';
import type { WorkerParts } from './parts';

const AT_ONCE = 64;
/** So that an application whose cluster hangs takes up few of `AT_ONCE`. */
const AT_ONCE_FOR_EACH = 8;
const MAX_DEVICES_FOR_EACH = 100_000;
/** In each partition of the index. */
const READS_AT_ONCE = 4;

export interface Swept {
  processed: number;
  deleted: number;
}

/** Reads an entry's row. If the row is not due, the entry is put off. A row past its retention is deleted. */
async function checkEntry(
  { ledger, clock }: WorkerParts,
  entry: Found<DueEntry>,
): Promise<'due' | 'later' | 'deleted'> {
  const { application, device, id, atMs } = entry.value;
  const nowMs = clock.now();
  const mayGo = nowMs >= atMs + ENTRY_STAYS_MS;
  const row = await ledger.get(entry.value, id);
  // Even a row that could never be finished, such as one of an application that is gone, is deleted in the end.
  const isOld = row && nowMs >= (row.value.endedAtMs ?? row.value.expiresAtMs) + row.value.retentionMs;
  if (isOld && !(await ledger.delete(row))) return 'later';
  if (row && !isOld) {
    const { sweepAtMs = sweepAtMsOf(row.value, nowMs) } = row.value;
    if (sweepAtMs <= nowMs) return 'due';
    const spent = dueAtMsOf(row.value, nowMs) === Infinity;
    if (mayGo) await ledger.index.put({ application, device, id, atMs: sweepAtMs, spent });
  }
  if (mayGo) await ledger.index.delete(entry.key, entry.etag);
  return isOld ? 'deleted' : 'later';
}

/** Gives the devices with something due, by application. */
async function readDue(parts: WorkerParts, untilMs: number, swept: Swept): Promise<Map<string, Set<string>>> {
  const { ledger, clock, log } = parts;
  const due = new Map<string, Set<string>>();
  // Half of the time is kept for the commands themselves. After that, entries are trusted without reading their rows.
  const checkUntilMs = (clock.now() + untilMs) / 2;
  const readUntilMs = (checkUntilMs + untilMs) / 2;
  const read = async (entries: AsyncGenerator<Found<DueEntry>>): Promise<void> => {
    for await (const entry of entries) {
      const { application, device, spent } = entry.value;
      if (clock.now() >= readUntilMs) return;
      const seen =
        clock.now() < checkUntilMs
          ? await checkEntry(parts, entry).catch((error: unknown) =>
              log.warn('commands_delayed', { application, device, ...reasonOf(error) }),
            )
          : undefined;
      if (seen === 'deleted') swept.deleted += 1;
      if (seen ? seen !== 'due' : spent) continue;
      const devices = cached(due, application, () => new Set<string>());
      if (devices.size < MAX_DEVICES_FOR_EACH) devices.add(device);
    }
  };
  await Promise.all(
    ledger.dueEntries().flatMap((entries) => numbersBelow(READS_AT_ONCE).map(() => read(entries))),
  );
  return due;
}

/** One pass over the rows that are due. Applications share the time, and each device is processed once. */
export async function sweep(
  parts: WorkerParts,
  process: (ref: DeviceRef) => Promise<void>,
  untilMs: number,
): Promise<Swept> {
  const { backfill, clock, random, log } = parts;
  await backfill
    .run(clock.now() + (untilMs - clock.now()) / 3)
    .catch((error: unknown) => log.error('migration_failed', { ...reasonOf(error) }));
  const swept = { processed: 0, deleted: 0 };
  const limited = pLimit(AT_ONCE);
  const workers = [...(await readDue(parts, untilMs, swept))].flatMap(([application, found]) => {
    // Each pass starts at another device, since it may not reach them all.
    const devices = rotated([...found], Math.floor(random() * found.size)).values();
    return Array.from({ length: AT_ONCE_FOR_EACH }, () => ({ application, devices }));
  });
  await Promise.all(
    workers.map(async ({ application, devices }) => {
      for (const device of devices) {
        await limited(async () => {
          if (clock.now() >= untilMs) return;
          await process({ application, device });
          swept.processed += 1;
        });
        if (clock.now() >= untilMs) return;
      }
    }),
  );
  return swept;
}
