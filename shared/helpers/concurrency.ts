import pLimit from 'p-limit';

/** `Promise.all` over the items, with no more than `atOnce` under way. */
export function mapAtOnce<T, Result>(
  items: T[],
  atOnce: number,
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const limited = pLimit(atOnce);
  return Promise.all(items.map((item) => limited(work, item)));
}

/** After a failure no other is begun, since it would only wait for the same. Those under way are waited for. */
export async function eachUntilFailure<T>(
  items: T[],
  atOnce: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = [];
  await mapAtOnce(items, atOnce, async (item) => {
    if (failures.length === 0) await work(item).catch((error: unknown) => failures.push(error));
  });
  if (failures.length > 0) throw failures[0];
}

/** Callers that ask for the same key at the same time share one run. */
export class SingleFlight<T> {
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
export class KeyedMutex {
  private readonly last = new Map<string, Promise<unknown>>();

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.last.get(key) ?? Promise.resolve()).then(work);
    const ended = result
      .catch(() => undefined)
      .then(() => {
        if (this.last.get(key) === ended) this.last.delete(key);
      });
    this.last.set(key, ended);
    return result;
  }

  /** Resolves when the work that has been asked for so far has ended. */
  async idle(): Promise<void> {
    await Promise.all(this.last.values());
  }
}
