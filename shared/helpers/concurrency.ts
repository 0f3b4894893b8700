import pLimit from 'p-limit';
import { type Clock, MINUTE_MS } from './time';

/** After a failure no other is begun, since it would only wait for the same. Those under way are waited for. */
export async function eachUntilFailure<T>(
  items: T[],
  atOnce: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const limited = pLimit(atOnce);
  const failures: unknown[] = [];
  const tryOne = async (item: T): Promise<void> => {
    if (failures.length === 0) await work(item).catch((error: unknown) => failures.push(error));
  };
  await Promise.all(items.map((item) => limited(tryOne, item)));
  if (failures.length > 0) throw failures[0];
}

/** Callers that ask for the same key at the same time share one run. */
export class SharedRuns<T> {
  private readonly running = new Map<string, Promise<T>>();

  run(key: string, work: () => Promise<T>): Promise<T> {
    let run = this.running.get(key);
    if (!run) {
      run = work().finally(() => this.running.delete(key));
      this.running.set(key, run);
    }
    return run;
  }
}

/** Work for the same key runs one piece at a time, in the order asked. */
export class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  take<T>(key: string, work: () => Promise<T>): Promise<T> {
    const turn = (this.last.get(key) ?? Promise.resolve()).then(work);
    const ended = turn
      .catch(() => undefined)
      .then(() => {
        if (this.last.get(key) === ended) this.last.delete(key);
      });
    this.last.set(key, ended);
    return turn;
  }

  /** Resolves when the work that has been asked for so far has ended. */
  async idle(): Promise<void> {
    await Promise.all(this.last.values());
  }
}

/** Spaces calls evenly under a rate, after a first burst. */
export class Pace {
  private nextAtMs = 0;
  private readonly gapMs: number;

  constructor(
    private readonly clock: Clock,
    perMinute: number,
    private readonly burst = 1,
  ) {
    this.gapMs = MINUTE_MS / perMinute;
  }

  /** Books a slot and gives the wait for it, or books nothing if the wait would pass `maxWaitMs`. */
  book(maxWaitMs: number): number | undefined {
    const nowMs = this.clock.now();
    const slotAtMs = Math.max(this.nextAtMs, nowMs - (this.burst - 1) * this.gapMs);
    const waitMs = Math.max(0, slotAtMs - nowMs);
    if (waitMs > maxWaitMs) return undefined;
    this.nextAtMs = slotAtMs + this.gapMs;
    return waitMs;
  }

  /** The service asked for a pause. */
  holdOff(pauseMs: number): void {
    this.nextAtMs = Math.max(this.nextAtMs, this.clock.now() + pauseMs);
  }
}
