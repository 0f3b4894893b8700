import { hasCode } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { PAGE_SIZE, type Span, type StoredUplink } from '../../systems/tts/stored-uplinks';
import { type Counts, type Handled, sumOf } from './handled';
import type { UplinkReader } from './uplink-storage';

/** With more devices than this, reading the whole application takes fewer calls. */
const MAX_DEVICES_READ_SINGLY = 10;
const MIN_HALVED_MS = 2 * SECOND_MS;

const add = (counts: Counts, device: string, more: number): unknown =>
  counts.set(device, (counts.get(device) ?? 0) + more);

/**
 * Finds the stored uplinks of one window that have no receipt, and reads messages only where the counts differ.
 * Gives the shortfall: how many of the uplinks that TTS has `counted` have no receipt and were not handed out.
 */
export async function search(
  stored: UplinkReader,
  handled: Handled,
  counted: Counts,
  receipts: Counts,
  onPage: (missed: StoredUplink[], read: number) => Promise<void>,
): Promise<number> {
  /** By device, its receipts and the rows that were read beyond them. */
  const known = new Map(receipts);
  const lackingOf = (theirs: Counts): number =>
    [...theirs].reduce((sum, [device, count]) => sum + Math.max(0, count - (known.get(device) ?? 0)), 0);

  async function within(span: Span, theirs: Counts, ours: Counts): Promise<void> {
    const differing = [...theirs].filter(([device, count]) => count !== ours.get(device));
    const rows: Counts = new Map();
    const done = new Set<string>();
    const read = async (count: number, only?: string): Promise<void> => {
      for await (const page of stored.pages(span, count, only, (device) => add(rows, device, 1))) {
        const missed = page.filter(({ device, time }) => !done.has(device) && !handled.has(device, time));
        await onPage(missed, page.length);
      }
    };
    if (differing.length <= MAX_DEVICES_READ_SINGLY) {
      try {
        for (const [device, count] of differing) {
          await read(count, device);
          done.add(device);
        }
      } catch (error) {
        if (!hasCode(error, 'tts_not_found')) throw error;
        // A device that has been deleted may be readable only among the others.
        rows.clear();
        await read(Infinity);
      }
    } else if (sumOf(ours) <= PAGE_SIZE || span.toMs - span.fromMs < MIN_HALVED_MS) await read(sumOf(theirs));
    else {
      // An outage touches many devices for a short time.
      const middleMs = Math.round((span.fromMs + span.toMs) / 2);
      for (const half of [
        { ...span, toMs: middleMs },
        { ...span, fromMs: middleMs },
      ])
        await within(half, await stored.count(half), handled.countsIn(half));
    }
    for (const [device, count] of rows) add(known, device, Math.max(0, count - (ours.get(device) ?? 0)));
  }

  await within(handled.window, counted, receipts);
  const lacking = lackingOf(counted);
  // Some uplinks may have passed TTS's retention since they were counted.
  return lacking && Math.min(lacking, lackingOf(await stored.count(handled.window)));
}
