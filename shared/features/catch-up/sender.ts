import pLimit, { type Limit } from 'p-limit';
import type { Budget } from '../../helpers/budget';
import { eachUntilFailure } from '../../helpers/concurrency';
import { hasCode } from '../../helpers/errors';
import { RateLimiter } from '../../helpers/rate-limiter';
import { SECOND_MS } from '../../helpers/time';
import { msOf } from '../../systems/tts/exact-time';
import { isWithin } from '../../systems/tts/stored-uplinks';
import { type ReceiptParts, WRITE_BEHIND_MS } from './receipts';

/** Of the hub's throttle: what live and recovered uplinks take together, and what recovered ones always get. */
const SHARE = { together: 0.85, least: 0.05 };
const MEASURE_EVERY_MS = 5 * SECOND_MS;
const READS_AT_ONCE = 16;
const THROTTLED_PAUSE_MS = SECOND_MS / 2;

/** Gives recovered uplinks what the live ones leave of the hub's throttle, and less once the hub refuses. */
export class Sender {
  private live?: { perSecond: number; renewAtMs: number };
  private readonly limiter: RateLimiter;
  private readonly atOnce: Limit;

  constructor(
    private readonly parts: ReceiptParts,
    private readonly budget: Budget,
  ) {
    this.limiter = new RateLimiter(budget.clock, parts.tuning.sendsPerSecond);
    // An overloaded hub delays before it refuses. This many delay a live uplink by a third of a second.
    this.atOnce = pLimit(Math.ceil(parts.tuning.sendsPerSecond / 3));
  }

  /** Tries again for as long as the hub is throttling. The pass's time bounds that. */
  send<T>(work: () => Promise<T>): Promise<T> {
    const { budget, limiter } = this;
    const { sendsPerSecond } = this.parts.config.tuning;
    const wait = async (delayMs: number): Promise<void> => {
      const free = sendsPerSecond * SHARE.together - (await this.livePerSecond());
      limiter.perSecond = Math.max(free, sendsPerSecond * SHARE.least);
      await budget.wait(delayMs);
    };
    return this.atOnce(async () => {
      for (;;) {
        await limiter.acquire(wait);
        try {
          return await work();
        } catch (error) {
          if (!hasCode(error, 'hub_throttled')) throw error;
          limiter.slowDown();
          limiter.pause(THROTTLED_PAUSE_MS);
        }
      }
    });
  }

  /** Only the first figure is waited for. While Storage is slow or failing, the last one stands. */
  private async livePerSecond(): Promise<number> {
    const { clock } = this.budget;
    const inAWhile = (): number => clock.now() + MEASURE_EVERY_MS;
    const live = (this.live ??= { perSecond: await this.measureLive(), renewAtMs: inAWhile() });
    if (clock.now() >= live.renewAtMs) {
      live.renewAtMs = Infinity;
      void this.measureLive()
        .catch(() => live.perSecond)
        .then((perSecond) => (this.live = { perSecond, renewAtMs: inAWhile() }));
    }
    return live.perSecond;
  }

  /** From the newest receipts that every instance has had time to write. */
  private async measureLive(): Promise<number> {
    const toMs = this.budget.clock.now() - WRITE_BEHIND_MS - SECOND_MS;
    const span = { fromMs: toMs - MEASURE_EVERY_MS, toMs };
    const enabled = [...this.parts.config.applications.values()].filter(({ catchUp }) => catchUp.enabled);
    let count = 0;
    await eachUntilFailure(enabled, READS_AT_ONCE, async ({ id }) => {
      for await (const { live, minuteMs, uplinks } of this.parts.receiptStore.list(id, span))
        if (live) count += uplinks.filter(([, ns]) => isWithin(msOf({ minuteMs, ns }), span)).length;
    });
    return count / (MEASURE_EVERY_MS / SECOND_MS);
  }
}
