import type { Clock } from '../clock';

/** A token bucket that holds one period's worth of calls. The rate may change between calls. */
export class Throttle {
  private used = 0;
  private lastMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly periodMs: number,
  ) {}

  /** How long the call must wait for its turn; undefined, at no cost, when that is over `maxWaitMs`. */
  take(perPeriod: number, maxWaitMs = 0, cost = 1): number | undefined {
    if (perPeriod === Infinity) return 0;
    const nowMs = this.clock.now();
    const perMs = perPeriod / this.periodMs;
    this.used = Math.max(0, this.used - (nowMs - this.lastMs) * perMs);
    this.lastMs = nowMs;
    const waitMs = Math.max(0, (this.used + cost - perPeriod) / perMs);
    if (waitMs > maxWaitMs) return undefined;
    this.used += cost;
    return waitMs;
  }
}
