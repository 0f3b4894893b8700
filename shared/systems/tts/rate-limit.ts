import { boundedCache } from '../../helpers/cache';
import { RateLimiter } from '../../helpers/rate-limiter';
import { type Clock, SECOND_MS } from '../../helpers/time';

/** An urgent caller that is refused comes back within this time. */
const RETRY_MS = 3 * SECOND_MS;

/**
 * How long to wait before the next call, when this one used up the allowance. The limit is the burst, and the
 * reset the time until the whole burst is back, in seconds rounded down. One call needs its share of that time.
 */
export function pauseOf(headers: Headers): number {
  if (headers.get('x-rate-limit-available') !== '0') return 0;
  const resetMs = (Number(headers.get('x-rate-limit-reset')) + 1) * SECOND_MS;
  return Math.ceil(resetMs / Math.max(1, Number(headers.get('x-rate-limit-limit')))) || SECOND_MS;
}

/** Spaces calls as TTS's headers ask, once its allowance is spent. */
export class RateLimit {
  private readonly limiter: RateLimiter;
  /** The reserved times of the callers that have to wait. */
  private readonly reservations = boundedCache<number>(100_000);
  /** The calls that TTS's last answer still allowed. */
  private available = Infinity;
  private gapMs = 0;
  /** By then a whole gap has gone unused, so there is some allowance again. */
  private spacedUntilMs = 0;
  private urgentUntilMs = 0;

  constructor(private readonly clock: Clock) {
    this.limiter = new RateLimiter(clock, Infinity);
  }

  observe(headers: Headers): void {
    this.available = Number(headers.get('x-rate-limit-available') ?? Infinity);
    const pauseMs = pauseOf(headers);
    if (pauseMs === 0) return;
    this.spacedUntilMs += pauseMs - this.gapMs;
    this.gapMs = pauseMs;
    this.limiter.perSecond = SECOND_MS / pauseMs;
    this.pause(pauseMs);
  }

  /** When the caller may call. A caller that has to wait keeps that time until it asks again. An urgent one never waits. */
  reserve(caller: string, urgent: boolean): number {
    const nowMs = this.clock.now();
    const reservedMs = this.reservations.get(caller);
    const isFree = this.available-- > 0;
    if (!isFree && !urgent && reservedMs !== undefined && reservedMs > nowMs) return reservedMs;
    this.reservations.delete(caller);
    if (isFree) return nowMs;
    if (urgent) {
      // If TTS refuses this call, the next allowance must be left for its retry.
      this.urgentUntilMs = nowMs + this.gapMs + RETRY_MS;
      this.pause(this.gapMs + RETRY_MS);
      return nowMs;
    }
    if ((reservedMs !== undefined && nowMs >= this.urgentUntilMs) || nowMs >= this.spacedUntilMs)
      return nowMs;
    const atMs = nowMs + Math.round(this.limiter.reserve() ?? 0);
    this.spacedUntilMs = atMs + 2 * this.gapMs;
    if (atMs > nowMs) this.reservations.set(caller, atMs);
    return atMs;
  }

  private pause(pauseMs: number): void {
    this.limiter.pause(pauseMs);
    this.spacedUntilMs = Math.max(this.spacedUntilMs, this.clock.now() + pauseMs + this.gapMs);
  }
}
