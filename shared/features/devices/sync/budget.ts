import pLimit from 'p-limit';
import { Pace } from '../../../helpers/concurrency';
import { ConnectorError, hasCode } from '../../../helpers/errors';
import { type Clock, sleep } from '../../../helpers/time';

const MAX_THROTTLED_TRIES = 8;

const outOfTime = (): ConnectorError =>
  new ConnectorError('out_of_time', 'the pass ran out of time; the next goes on', { retryable: true });

export const isOutOfTime = (error: unknown): boolean => hasCode(error, 'out_of_time');

/** The time that a pass has. Work that has begun is finished; nothing begins once it is spent. */
export class Budget {
  constructor(
    readonly clock: Clock,
    private readonly untilMs: number,
    private readonly ended: AbortSignal,
  ) {}

  get leftMs(): number {
    return this.ended.aborted ? 0 : Math.max(0, this.untilMs - this.clock.now());
  }

  /** Throws at once when the wait would outlast the pass. */
  async wait(delayMs: number): Promise<void> {
    if (delayMs >= this.leftMs) throw outOfTime();
    if (delayMs > 0) await sleep(this.clock, delayMs, this.ended);
    if (this.leftMs === 0) throw outOfTime();
  }

  /** Calls again when the service names a pause. `pause` takes the place of simply waiting it out. */
  async patiently<T>(
    call: () => Promise<T>,
    pause: (pauseMs: number) => Promise<void> | void = (pauseMs) => this.wait(pauseMs),
  ): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await call();
      } catch (error) {
        const pauseMs = error instanceof ConnectorError ? error.retryAfterMs : undefined;
        if (pauseMs === undefined || tries === MAX_THROTTLED_TRIES) throw error;
        await pause(pauseMs);
      }
    }
  }
}

/** The registrations of one ID scope. */
export class Rate {
  private readonly pace: Pace;
  private heldUntilMs = 0;

  constructor(
    private readonly budget: Budget,
    perMinute: number,
  ) {
    this.pace = new Pace(budget.clock, perMinute);
  }

  /** A queue for one application. Each books one slot at a time, so applications take turns. */
  lane(isClosed: () => boolean): () => Promise<void> {
    const inOrder = pLimit(1);
    return () =>
      inOrder(async () => {
        do {
          if (isClosed()) throw outOfTime();
          await this.budget.wait(this.pace.book(this.budget.leftMs) ?? Infinity);
        } while (this.budget.clock.now() < this.heldUntilMs);
      });
  }

  /** Also holds back those who have booked a slot already. */
  holdOff(pauseMs: number): void {
    this.heldUntilMs = Math.max(this.heldUntilMs, this.budget.clock.now() + pauseMs);
    this.pace.holdOff(pauseMs);
  }
}
