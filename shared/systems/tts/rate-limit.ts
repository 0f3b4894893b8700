import { LRUCache } from 'lru-cache';
import { upTo } from '../../helpers/lazy';
import { type Clock, SECOND_MS } from '../../helpers/time';

/**
 * How long to wait before the next call, when this one used up the allowance. The limit is the burst, and the
 * reset the time until all of it is back, in seconds rounded down. One call needs its share.
 */
export function pauseOf(headers: Headers): number {
  if (headers.get('x-rate-limit-available') !== '0') return 0;
  const resetMs = (Number(headers.get('x-rate-limit-reset')) + 1) * SECOND_MS;
  return Math.ceil(resetMs / Math.max(1, Number(headers.get('x-rate-limit-limit')))) || SECOND_MS;
}

/** Gives out turns at the pace that TTS's headers ask for, once its allowance is spent. */
export class RateLimit {
  private readonly turns = new LRUCache<string, number>(upTo(100_000));
  private gapMs = 0;
  private nextAtMs = 0;

  constructor(private readonly clock: Clock) {}

  observe(headers: Headers): void {
    const pauseMs = pauseOf(headers);
    if (pauseMs === 0) return;
    this.gapMs = pauseMs;
    this.nextAtMs = Math.max(this.nextAtMs, this.clock.now() + pauseMs);
  }

  /** A caller that has to wait keeps its turn until it comes back for it. */
  turnAtMs(caller: string): number {
    const nowMs = this.clock.now();
    const bookedAtMs = this.turns.get(caller);
    if (bookedAtMs !== undefined) {
      if (bookedAtMs <= nowMs) this.turns.delete(caller);
      return bookedAtMs;
    }
    // A whole turn has gone unused, so there is some allowance again.
    if (this.nextAtMs + this.gapMs <= nowMs) return nowMs;
    const atMs = Math.max(nowMs, this.nextAtMs);
    this.nextAtMs = atMs + this.gapMs;
    if (atMs > nowMs) this.turns.set(caller, atMs);
    return atMs;
  }
}
