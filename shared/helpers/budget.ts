import { setMaxListeners } from 'node:events';
import { ConnectorError, hasCode } from './errors';
import { type Clock, sleep } from './time';

const MAX_THROTTLED_TRIES = 8;

export const outOfTime = (): ConnectorError =>
  new ConnectorError('out_of_time', 'the pass ran out of time; the next goes on');

export const isOutOfTime = (error: unknown): boolean => hasCode(error, 'out_of_time');

/** The time that a pass has. Work that has begun is finished; nothing begins once it is spent. */
export class Budget {
  private readonly ending = new AbortController();
  readonly ended: AbortSignal;

  constructor(
    readonly clock: Clock,
    private readonly untilMs: number,
    ...signals: (AbortSignal | undefined)[]
  ) {
    this.ended = AbortSignal.any([this.ending.signal, ...signals.filter((signal) => signal !== undefined)]);
    setMaxListeners(0, this.ended);
  }

  end(): void {
    this.ending.abort();
  }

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
  async retryOnThrottle<T>(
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
