import pLimit, { type Limit } from 'p-limit';
import type { Budget } from '../../helpers/budget';
import { hasCode } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';

/** Of the hub's throttle: what live and recovered uplinks take together, and what recovered ones always get. */
const SHARE = { together: 0.85, least: 0.05 };
const MEASURE_EVERY_MS = 5 * SECOND_MS;
const GAIN_PER_SECOND = 0.05;
const MIN_FACTOR = 0.02;

/** Gives recovered uplinks what the live ones leave of the hub's throttle, and less once the hub objects. */
export class SendPace {
  private live?: { perSecond: number; renewAtMs: number };
  /** Turns are given one at a time, so that a change of pace counts from the next send. */
  private readonly inOrder = pLimit(1);
  private readonly atOnce: Limit;
  private factor = 1;
  private nextAtMs = 0;
  private cutAtMs = -Infinity;

  constructor(
    private readonly budget: Budget,
    private readonly throttlePerSecond: number,
    private readonly measureLive: () => Promise<number>,
  ) {
    // An overloaded hub delays before it refuses. This many delay a live uplink by a third of a second.
    this.atOnce = pLimit(Math.ceil(throttlePerSecond / 3));
  }

  /** Tries again for as long as the hub is throttling. The pass's time bounds that. */
  send<T>(work: () => Promise<T>): Promise<T> {
    return this.atOnce(async () => {
      for (;;) {
        await this.inOrder(() => this.waitForTurn());
        try {
          return await work();
        } catch (error) {
          if (!hasCode(error, 'hub_throttled')) throw error;
          this.throttled();
        }
      }
    });
  }

  /** The sends that were under way together count as one objection. */
  private throttled(): void {
    const nowMs = this.budget.clock.now();
    if (nowMs - this.cutAtMs < SECOND_MS) return;
    this.cutAtMs = nowMs;
    this.factor = Math.max(MIN_FACTOR, this.factor / 2);
    this.nextAtMs = Math.max(this.nextAtMs, nowMs + SECOND_MS / 2);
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

  private async waitForTurn(): Promise<void> {
    const { budget, throttlePerSecond } = this;
    const { clock } = budget;
    const free = throttlePerSecond * SHARE.together - (await this.livePerSecond());
    const perSecond = Math.max(free, throttlePerSecond * SHARE.least) * this.factor;
    await budget.wait(Math.max(0, this.nextAtMs - clock.now()));
    // A timer that is a little late is made up for.
    this.nextAtMs = Math.max(this.nextAtMs, clock.now() - SECOND_MS / 10) + SECOND_MS / perSecond;
    this.factor = Math.min(1, this.factor + GAIN_PER_SECOND / perSecond);
  }
}
