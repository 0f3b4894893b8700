import pLimit from 'p-limit';
import { type Clock, SECOND_MS } from './time';

/** Timers fire late on a busy process. Callers that were waiting make up for this much of the lost time. */
const LATE_TIMER_MS = 100;
const SLOW_DOWN_FACTOR = 0.75;
/** Throttled calls that fail within this time lower the rate only once. */
const SLOW_DOWN_GAP_MS = 250;
const GROWTH_PER_SECOND = 1.05;
const MIN_SLOWED_PER_SECOND = 1;

/** Spaces calls evenly at `perSecond`, after a first `burst`. */
export class RateLimiter {
  private readonly queue = pLimit(1);
  private nextAtMs = -Infinity;
  private slowed = { perSecond: Infinity, atMs: -Infinity };

  constructor(
    private readonly clock: Clock,
    public perSecond: number,
    private readonly burst = 1,
  ) {}

  /** Reserves a call and gives the wait for it. Reserves nothing if the wait would pass `maxWaitMs`. */
  reserve(maxWaitMs = Infinity): number | undefined {
    this.dropUnused(0);
    const waitMs = this.waitMs();
    if (waitMs > maxWaitMs) return undefined;
    this.nextAtMs += this.gapMs();
    return waitMs;
  }

  /**
   * Resolves when a call may be made, first come first served. A pause or a new rate also holds for callers
   * that are waiting. `wait` does the waiting, even of 0 ms, and throws to give up.
   */
  acquire(wait: (delayMs: number) => Promise<void>): Promise<void> {
    if (this.queue.activeCount + this.queue.pendingCount === 0) this.dropUnused(0);
    return this.queue(async () => {
      do await wait(Math.ceil(this.waitMs()));
      while (this.waitMs() > 0);
      this.dropUnused(LATE_TIMER_MS);
      this.nextAtMs += this.gapMs();
    });
  }

  /** The service has asked for a pause. */
  pause(pauseMs: number): void {
    this.nextAtMs = Math.max(this.nextAtMs, this.clock.now() + pauseMs);
  }

  /** The service is throttling. The rate drops, and then grows back. */
  slowDown(): void {
    const atMs = this.clock.now();
    if (atMs - this.slowed.atMs < SLOW_DOWN_GAP_MS) return;
    const perSecond = Math.max(MIN_SLOWED_PER_SECOND, (SLOW_DOWN_FACTOR * SECOND_MS) / this.gapMs());
    this.slowed = { perSecond, atMs };
  }

  private gapMs(): number {
    const growth = GROWTH_PER_SECOND ** ((this.clock.now() - this.slowed.atMs) / SECOND_MS);
    return SECOND_MS / Math.min(this.perSecond, this.slowed.perSecond * growth);
  }

  private waitMs(): number {
    return Math.max(0, this.nextAtMs - this.clock.now());
  }

  /** Time without calls is saved up only for one burst, plus `extraMs`. */
  private dropUnused(extraMs: number): void {
    const keptMs = (this.burst - 1) * this.gapMs() + extraMs;
    this.nextAtMs = Math.max(this.nextAtMs, this.clock.now() - keptMs);
  }
}
