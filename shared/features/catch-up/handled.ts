import { cached } from '../../helpers/cache';
import { HOUR_MS } from '../../helpers/time';
import { type ExactTime, NS_PER_MS } from '../../systems/tts/exact-time';
import type { Span } from '../../systems/tts/stored-uplinks';
import type { ReceiptRow } from './receipt-store';

export const MAX_WINDOW_MS = 6 * HOUR_MS;
/** A window ends with the minute in which it reaches this many, which bounds a pass's memory. */
const MAX_RECEIPTS = 20_000;

export type Counts = Map<string, number>;

export const sumOf = (counts: Counts): number => [...counts.values()].reduce((sum, count) => sum + count, 0);

/** Whether any device has more in `these`. */
export const exceeds = (these: Counts, those: Counts): boolean =>
  [...these].some(([device, count]) => count > (those.get(device) ?? 0));

/** The receipts of one window of time. An uplink that two instances dealt with counts once. */
export class Handled {
  /** Nanoseconds since the window's start. */
  private readonly times = new Map<string, Set<number>>();

  private constructor(readonly window: Span) {}

  /** Takes as much of `most` as fits. `rows` come in the order of their minutes. */
  static async read(most: Span, rows: AsyncIterable<ReceiptRow>, destination?: string): Promise<Handled> {
    const handled = new Handled({ ...most });
    let [size, minuteMs] = [0, 0];
    for await (const row of rows) {
      if (size >= MAX_RECEIPTS && row.minuteMs > minuteMs) {
        handled.window.toMs = row.minuteMs;
        break;
      }
      if (destination && row.destination && row.destination !== destination) continue;
      minuteMs = row.minuteMs;
      size += row.uplinks.length;
      for (const [device, ns] of row.uplinks)
        cached(handled.times, device, () => new Set<number>()).add(handled.offsetOf({ minuteMs, ns }));
    }
    return handled;
  }

  has(device: string, time: ExactTime): boolean {
    return this.times.get(device)?.has(this.offsetOf(time)) ?? false;
  }

  countsIn({ fromMs, toMs }: Span): Counts {
    const [fromNs = 0, toNs = 0] = [fromMs, toMs].map((minuteMs) => this.offsetOf({ minuteMs, ns: 0 }));
    const counts: Counts = new Map();
    for (const [device, times] of this.times) {
      const count = [...times].filter((ns) => ns >= fromNs && ns < toNs).length;
      if (count > 0) counts.set(device, count);
    }
    return counts;
  }

  private offsetOf({ minuteMs, ns }: ExactTime): number {
    return (minuteMs - this.window.fromMs) * NS_PER_MS + ns;
  }
}
