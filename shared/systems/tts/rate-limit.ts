import { LRUCache } from 'lru-cache';
import { upTo } from '../../helpers/lazy';
import { type Clock, SECOND_MS } from '../../helpers/time';

/** An urgent caller that is refused comes back within this time. */
const RETRY_MS = 3 * SECOND_MS;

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
  /** The calls that TTS's last answer still allowed. */
  private available = Infinity;
  private reservedUntilMs = 0;

  constructor(private readonly clock: Clock) {}

  observe(headers: Headers): void {
    this.available = Number(headers.get('x-rate-limit-available') ?? Infinity);
    const pauseMs = pauseOf(headers);
    if (pauseMs === 0) return;
    this.gapMs = pauseMs;
    this.nextAtMs = Math.max(this.nextAtMs, this.clock.now() + pauseMs);
  }

  /** A caller that has to wait keeps its turn until it comes back for it. An urgent one does not wait. */
  turnAtMs(caller: string, urgent: boolean): number {
    const nowMs = this.clock.now();
    const bookedAtMs = this.turns.get(caller);
    const isFree = this.available-- > 0;
    if (!isFree && !urgent && bookedAtMs !== undefined && bookedAtMs > nowMs) return bookedAtMs;
    this.turns.delete(caller);
    if (isFree) return nowMs;
    if (urgent) {
      // If TTS refuses this call, the next turn must be left for its retry.
      this.reservedUntilMs = nowMs + this.gapMs + RETRY_MS;
      this.nextAtMs = Math.max(this.nextAtMs, this.reservedUntilMs);
      return nowMs;
    }
    if (bookedAtMs !== undefined && nowMs >= this.reservedUntilMs) return nowMs;
    // A whole turn has gone unused, so there is some allowance again.
    if (this.nextAtMs + this.gapMs <= nowMs) return nowMs;
    const atMs = Math.max(nowMs, this.nextAtMs);
    this.nextAtMs = atMs + this.gapMs;
    if (atMs > nowMs) this.turns.set(caller, atMs);
    return atMs;
  }
}
