import pLimit from 'p-limit';
import { type Budget, outOfTime } from '../../../helpers/budget';
import { Pace } from '../../../helpers/concurrency';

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
