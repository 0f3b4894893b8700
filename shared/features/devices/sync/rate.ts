import pLimit from 'p-limit';
import { type Budget, outOfTime } from '../../../helpers/budget';
import { RateLimiter } from '../../../helpers/rate-limiter';

/** The registrations of one ID scope. */
export class Rate {
  private readonly pace: RateLimiter;
  private heldUntilMs = 0;

  constructor(
    private readonly budget: Budget,
    perMinute: number,
  ) {
    this.pace = new RateLimiter(budget.clock, perMinute / 60);
  }

  /** A queue for one application. Each books one slot at a time, so applications take turns. */
  lane(isClosed: () => boolean): () => Promise<void> {
    const inOrder = pLimit(1);
    return () =>
      inOrder(async () => {
        do {
          if (isClosed()) throw outOfTime();
          await this.budget.wait(this.pace.reserve(this.budget.leftMs) ?? Infinity);
        } while (this.budget.clock.now() < this.heldUntilMs);
      });
  }

  /** Also holds back those who have booked a slot already. */
  holdOff(pauseMs: number): void {
    this.heldUntilMs = Math.max(this.heldUntilMs, this.budget.clock.now() + pauseMs);
    this.pace.pause(pauseMs);
  }
}
