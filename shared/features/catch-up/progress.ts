// Where the timer's next pass begins.
import { DAY_MS, HOUR_MS } from '../../helpers/time';
import { sumOf } from './handled';
import type { ReceiptParts } from './receipts';
import type { CatchUpState, Counted, Progress } from './state';
import type { UplinkReader } from './uplink-storage';

/** TTS writes in batches, and is taken to have stored an uplink within this time. */
const STORED_WITHIN_MS = HOUR_MS;

/** The first live uplink with a receipt shows when the catch-up was switched on. What came before has none. */
export async function firstProgress(
  { receiptStore, clock }: ReceiptParts,
  { application, offAtMs = 0 }: Pick<CatchUpState, 'application' | 'offAtMs'>,
): Promise<Progress> {
  const nowMs = Math.round(clock.now());
  const fromMs = Math.max(offAtMs, nowMs - DAY_MS);
  let first: { minuteMs: number; notedAtMs: number } | undefined;
  for await (const row of receiptStore.list(application, { fromMs, toMs: nowMs + 1 })) {
    if (first && row.minuteMs > first.minuteMs) break;
    if (row.live && row.notedAtMs >= fromMs && row.notedAtMs < (first?.notedAtMs ?? Infinity)) first = row;
  }
  const sinceMs = Math.round(first?.notedAtMs ?? nowMs);
  return { sinceMs, checkedToMs: sinceMs, recent: [] };
}

/** From when TTS may have added to the window since it was last counted. */
const openFromMs = ({ fromMs, toMs, countedAtMs = toMs }: Counted): number =>
  Math.max(fromMs, Math.floor(countedAtMs - STORED_WITHIN_MS));

function goneBack(progress: Progress, toMs: number): Progress {
  const recent = progress.recent.filter((window) => window.toMs <= toMs);
  return { ...progress, checkedToMs: Math.min(progress.checkedToMs, toMs), recent };
}

/** Goes back to a read that was short, and to the open windows if TTS's count for them has changed. */
export async function recounted(before: Progress, stored: UplinkReader, nowMs: number): Promise<Progress> {
  const recent = before.recent.filter((window) => openFromMs(window) < window.toMs);
  const progress = goneBack({ ...before, recent }, before.short?.fromMs ?? Infinity);
  const [first, last] = [progress.recent[0], progress.recent.at(-1)];
  if (!first || !last) return progress;
  // After a failure the windows stay open. The pass meets it too, and reports it.
  const counts = await stored.count({ fromMs: first.fromMs, toMs: last.toMs }).catch(() => undefined);
  if (!counts) return progress;
  if (sumOf(counts) !== progress.recent.reduce((sum, window) => sum + window.stored, 0))
    return goneBack(progress, openFromMs(first));
  return { ...progress, recent: progress.recent.map((window) => ({ ...window, countedAtMs: nowMs })) };
}
