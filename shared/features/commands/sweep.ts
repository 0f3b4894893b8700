import pLimit from 'p-limit';
import type { Clock } from '../../helpers/time';
import { deviceKey, type DeviceRef } from '../devices/record';
import type { Ledger } from './ledger';

export interface Swept {
  processed: number;
  deleted: number;
}

/** One pass over the rows that are due: each device is processed once, and rows past their retention go. */
export async function sweep(
  { ledger, clock }: { ledger: Ledger; clock: Clock },
  process: (ref: DeviceRef) => Promise<void>,
  untilMs: number,
): Promise<Swept> {
  const limited = pLimit(16);
  const devices = new Set<string>();
  let deleted = 0;
  let batch: Promise<void>[] = [];
  for await (const row of ledger.due()) {
    const { endedAtMs, retentionMs, expiresAtMs } = row.value;
    // Even a row that could never be finished, such as one of an application that is gone, goes in the end.
    if (clock.now() >= (endedAtMs ?? expiresAtMs) + retentionMs) {
      deleted += 1;
      batch.push(limited(() => ledger.delete(row)).catch(() => undefined));
    } else if (!devices.has(deviceKey(row.value))) {
      devices.add(deviceKey(row.value));
      batch.push(limited(() => process(row.value)));
    }
    if (batch.length < 64) continue;
    await Promise.all(batch);
    batch = [];
    if (clock.now() >= untilMs) break;
  }
  await Promise.all(batch);
  return { processed: devices.size, deleted };
}
