import type { ConnectorError } from '../../helpers/errors';
import { type Clock, SECOND_MS } from '../../helpers/time';

const FAILURES_TO_OPEN = 3;
const FIRST_PAUSE_MS = SECOND_MS / 2;
const MAX_PAUSE_MS = 10 * SECOND_MS;

/**
 * A circuit breaker: while a hub is down, uplinks go to the retry queue at once. No uplink waits to find out whether
 * the hub is back. A probe does that in the background, and the first failure after it opens the breaker again.
 */
export class Breaker {
  private answers = 0;
  private failures = 0;
  private firstFailureAtMs = 0;
  private open?: { error: ConnectorError; probeAtMs: number };
  private pauseMs = FIRST_PAUSE_MS;

  constructor(private readonly clock: Clock) {}

  /** Throws while the hub is taken to be down. `probe` resolves to whether the hub answered. */
  check(probe: () => Promise<boolean>): void {
    const { open } = this;
    if (!open) return;
    if (this.clock.now() >= open.probeAtMs) {
      open.probeAtMs = Infinity;
      void probe().then((answered) => {
        if (this.open === open) this.open = answered ? undefined : this.opened(open.error);
      });
    }
    throw open.error;
  }

  /** Closes the breaker. Even a refusal shows that the hub is up. */
  answered(): void {
    this.answers += 1;
    this.failures = 0;
    this.open = undefined;
    this.pauseMs = FIRST_PAUSE_MS;
  }

  /** Gives a function that reports one call's failure. That counts once, and only if the hub has answered no call since. */
  begin(): (error: ConnectorError) => void {
    let answersBefore: number | undefined = this.answers;
    return (error) => {
      if (answersBefore !== this.answers) return;
      answersBefore = undefined;
      if (this.failures++ === 0) this.firstFailureAtMs = this.clock.now();
      if (this.failures >= FAILURES_TO_OPEN) this.open ??= this.opened(error);
    };
  }

  downForMs(): number {
    return this.failures < FAILURES_TO_OPEN ? 0 : this.clock.now() - this.firstFailureAtMs;
  }

  private opened(error: ConnectorError): Breaker['open'] {
    const probeAtMs = this.clock.now() + this.pauseMs;
    this.pauseMs = Math.min(MAX_PAUSE_MS, this.pauseMs * 2);
    return { error, probeAtMs };
  }
}
