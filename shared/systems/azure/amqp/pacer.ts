import type { ConnectorError } from '../../../helpers/errors';
import { type Clock, SECOND_MS } from '../../../helpers/time';
import { linkDown } from './failures';

/** Just under the throttle, so that jitter on the way does not trip it. */
const SHARE_OF_LIMIT = 0.95;
/** Timers ring late on a busy process. So much of the lost time is made up for. */
const CATCH_UP_MS = 50;
const SLOW_DOWN_FACTOR = 0.75;
/** Refusals that come together tell of one excess. */
const SLOW_DOWN_GAP_MS = 250;
const GROWTH_PER_SECOND = 1.05;
const MIN_PER_SECOND = 1;

interface Waiter {
  wanted(): boolean;
  resolve(): void;
  reject(error: ConnectorError): void;
}

/** Gives out turns evenly, first come first served, and more slowly while the hub throttles. */
export class Pacer {
  private readonly waiters = new Set<Waiter>();
  private readonly maxPerSecond: number;
  private slowedPerSecond = MIN_PER_SECOND;
  private nextAtMs = 0;
  private slowedAtMs = -Infinity;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    limitPerSecond: number,
  ) {
    this.maxPerSecond = limitPerSecond * SHARE_OF_LIMIT;
  }

  /** A waiter that is no longer `wanted` is rejected, and uses no turn. */
  turn(wanted: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiters.add({ wanted, resolve, reject });
      if (this.cancelTimer) return;
      this.nextAtMs = Math.max(this.nextAtMs, this.clock.now());
      this.release();
    });
  }

  slowDown(): void {
    const nowMs = this.clock.now();
    if (nowMs - this.slowedAtMs < SLOW_DOWN_GAP_MS) return;
    this.slowedPerSecond = Math.max(MIN_PER_SECOND, this.perSecond(nowMs) * SLOW_DOWN_FACTOR);
    this.slowedAtMs = nowMs;
  }

  /** Turns away all who wait, and gives no turn before `untilMs`. */
  halt(error: ConnectorError, untilMs = 0): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.nextAtMs = Math.max(this.nextAtMs, untilMs);
    for (const waiter of this.waiters) waiter.reject(error);
    this.waiters.clear();
  }

  private perSecond(nowMs: number): number {
    const growth = GROWTH_PER_SECOND ** ((nowMs - this.slowedAtMs) / SECOND_MS);
    return Math.min(this.maxPerSecond, this.slowedPerSecond * growth);
  }

  private release(): void {
    const nowMs = this.clock.now();
    this.cancelTimer = undefined;
    this.nextAtMs = Math.max(this.nextAtMs, nowMs - CATCH_UP_MS);
    for (const waiter of this.waiters) {
      if (this.nextAtMs > nowMs) {
        this.cancelTimer = this.clock.after(Math.ceil(this.nextAtMs - nowMs), () => this.release());
        return;
      }
      this.waiters.delete(waiter);
      if (waiter.wanted()) {
        this.nextAtMs += SECOND_MS / this.perSecond(nowMs);
        waiter.resolve();
      } else {
        waiter.reject(linkDown());
      }
    }
  }
}
