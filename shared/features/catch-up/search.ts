import { hasCode } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { PAGE_SIZE, type Span, type StoredUplink } from '../../systems/tts/stored-uplinks';
import { type Counts, type Handled, sumOf } from './handled';
import type { UplinkReader } from './uplink-storage';

/** With more devices than this, reading the whole application takes fewer calls. */
const MAX_DEVICES_READ_SINGLY = 10;
const MIN_HALVED_MS = 2 * SECOND_MS;

export interface Found {
  missed: StoredUplink[];
  /** How many were read to find them. */
  read: number;
}

const add = (counts: Counts, device: string, more: number): unknown =>
  counts.set(device, (counts.get(device) ?? 0) + more);

/** Finds the stored uplinks of one window that have no receipt. It reads messages only where the counts differ. */
export class Search {
  /** By device, the rows that were read beyond its receipts. */
  private readonly beyondReceipts: Counts = new Map();

  constructor(
    private readonly stored: UplinkReader,
    private readonly handled: Handled,
  ) {}

  async *within(span: Span, theirs: Counts, ours: Counts): AsyncGenerator<Found> {
    const differing = [...theirs].filter(([device, count]) => count !== ours.get(device));
    const { fromMs, toMs } = span;
    const rows: Counts = new Map();
    if (differing.length <= MAX_DEVICES_READ_SINGLY) yield* this.readSingly(span, differing, rows);
    else if (sumOf(ours) <= PAGE_SIZE || toMs - fromMs < MIN_HALVED_MS)
      yield* this.read(span, sumOf(theirs), rows);
    else {
      // An outage touches many devices for a short time.
      const middleMs = Math.round((fromMs + toMs) / 2);
      for (const half of [
        { fromMs, toMs: middleMs },
        { fromMs: middleMs, toMs },
      ])
        yield* this.within(half, await this.stored.count(half), this.handled.countsIn(half));
    }
    for (const [device, count] of rows)
      add(this.beyondReceipts, device, Math.max(0, count - (ours.get(device) ?? 0)));
  }

  /** After the search: how many of those that TTS has counted have neither a receipt nor been read. */
  shortfallOf(theirs: Counts, ours: Counts): number {
    const lackingOf = ([device, count]: [string, number]): number =>
      Math.max(0, count - (ours.get(device) ?? 0) - (this.beyondReceipts.get(device) ?? 0));
    return [...theirs].reduce((sum, each) => sum + lackingOf(each), 0);
  }

  private async *readSingly(span: Span, devices: [string, number][], rows: Counts): AsyncGenerator<Found> {
    const done = new Set<string>();
    try {
      for (const [device, count] of devices) {
        yield* this.read(span, count, rows, device);
        done.add(device);
      }
    } catch (error) {
      if (!hasCode(error, 'tts_not_found')) throw error;
      // A device that has been deleted may be readable only among the others.
      rows.clear();
      for await (const { missed, read } of this.read(span, Infinity, rows))
        yield { missed: missed.filter(({ device }) => !done.has(device)), read };
    }
  }

  private async *read(span: Span, counted: number, rows: Counts, only?: string): AsyncGenerator<Found> {
    for await (const page of this.stored.pages(span, counted, only, (device) => add(rows, device, 1))) {
      const missed = page.filter(({ device, time }) => !this.handled.has(device, time));
      yield { missed, read: page.length };
    }
  }
}
