import type { Cron } from 'croner';
import type { AppFunction } from './core-api';
import { expandSettings } from './host-json';
import type { InvocationResult } from './protocol';
import type { Runtime } from './runtime';
import { cronOf } from './schedule';

/** Runs never overlap. */
export class TimerTrigger {
  private readonly cron: Cron;
  private latestRun: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly runtime: Runtime,
    private readonly target: AppFunction,
  ) {
    this.cron = cronOf(expandSettings(target.trigger.schedule ?? ''));
  }

  /** Waits for the run under way, if there is one. */
  run(isPastDue = false): Promise<InvocationResult> {
    const timer = { Schedule: { AdjustForDST: true }, ScheduleStatus: null, IsPastDue: isPastDue };
    const input = { data: { json: JSON.stringify(timer) } };
    const run = this.latestRun.then(() =>
      this.runtime.signal.aborted
        ? { error: 'The host is stopping.' }
        : this.runtime.invokeWithRetry(this.target, input),
    );
    this.latestRun = run;
    return run;
  }

  /** Calls `action` when the run under way has ended, and before the next begins. */
  betweenRuns<T>(action: () => T): Promise<T> {
    const done = this.latestRun.then(action);
    this.latestRun = done;
    return done;
  }

  /** With no connection string for Storage, there is no lock. */
  async listen(): Promise<void> {
    const { runtime, target } = this;
    const storage = process.env.AzureWebJobsStorage;
    const lock = storage
      ? new (await import('./listener-lock')).ListenerLock(runtime, target, storage)
      : undefined;
    if (lock && !(await lock.acquire())) return;
    await this.followSchedule();
    // A host that has given up on the run leaves the lock to run out.
    if (!runtime.hasGivenUp) await lock?.release();
  }

  /** The occurrences that a long run misses become one run, right after it. */
  private async followSchedule(): Promise<void> {
    let lastMs = Date.now();
    if (this.target.trigger.runOnStartup) await this.run();
    for (;;) {
      const nextMs = this.cron.nextRun(new Date(lastMs))?.getTime() ?? Infinity;
      const isPastDue = nextMs <= Date.now();
      do {
        if (!(await this.runtime.pause(Math.max(0, nextMs - Date.now())))) return;
      } while (Date.now() < nextMs);
      lastMs = Date.now();
      await this.run(isPastDue);
    }
  }
}
