import { hasCode } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { msOf } from '../../systems/tts/exact-time';
import {
  PAGE_SIZE,
  type Span,
  type StoredUplink,
  type StoredUplinks,
} from '../../systems/tts/stored-uplinks';
import { type Counts, type Handled, sumOf } from './handled';

/** With more, reading the whole application takes fewer calls. */
const MAX_DEVICES_READ_SINGLY = 10;
const MIN_HALVED_MS = 2 * SECOND_MS;

export interface Found {
  missed: StoredUplink[];
  /** How many were read to find them. */
  read: number;
  /** Once these are dealt with, nothing before this time is missing. */
  completeToMs: number;
}

/** Finds the stored uplinks of one window that have no receipt. It reads messages only where the counts differ. */
export class Search {
  constructor(
    private readonly stored: StoredUplinks,
    private readonly handled: Handled,
  ) {}

  async *within(span: Span, theirs: Counts, ours: Counts): AsyncGenerator<Found> {
    const differing = [...theirs].filter(([device, count]) => count !== ours.get(device));
    const { fromMs, toMs } = span;
    if (differing.length <= MAX_DEVICES_READ_SINGLY) yield* this.readSingly(span, differing);
    else if (sumOf(ours) <= PAGE_SIZE || toMs - fromMs < MIN_HALVED_MS)
      yield* this.readAll(span, sumOf(theirs));
    else {
      // An outage touches many devices for a short time.
      const middleMs = Math.round((fromMs + toMs) / 2);
      for (const half of [
        { fromMs, toMs: middleMs },
        { fromMs: middleMs, toMs },
      ])
        yield* this.within(half, await this.stored.count(half), this.handled.countsIn(half));
    }
    yield { missed: [], read: 0, completeToMs: toMs };
  }

  private async *readSingly(span: Span, devices: [string, number][]): AsyncGenerator<Found> {
    for (const [index, [device, count]] of devices.entries()) {
      try {
        for await (const page of this.stored.pages(span, count, device)) yield this.found(page, span.fromMs);
      } catch (error) {
        if (!hasCode(error, 'tts_not_found')) throw error;
        // A device that has been deleted may be readable only among the others.
        const left = new Set(devices.slice(index).map(([id]) => id));
        yield* this.readAll(span, Infinity, (uplink) => left.has(uplink.device));
        return;
      }
    }
  }

  private async *readAll(
    span: Span,
    counted: number,
    wanted: (uplink: StoredUplink) => boolean = () => true,
  ): AsyncGenerator<Found> {
    for await (const page of this.stored.pages(span, counted)) {
      const last = page.at(-1);
      yield this.found(page.filter(wanted), last ? msOf(last.time) : span.fromMs);
    }
  }

  private found(page: StoredUplink[], completeToMs: number): Found {
    const missed = page.filter(({ device, time }) => !this.handled.has(device, time));
    return { missed, read: page.length, completeToMs };
  }
}
