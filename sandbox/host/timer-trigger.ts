import { Cron } from 'croner';
import type { AppFunction } from './core-api';
import { expandSettings } from './host-json';
import type { InvocationResult } from './protocol';
import type { Runtime } from './runtime';

/** Runs never overlap. */
export class TimerTrigger {
  private readonly cron: Cron;
  private latestRun: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly runtime: Runtime,
    private readonly target: AppFunction,
  ) {
    const schedule = expandSettings(target.trigger.schedule ?? '');
    // In NCRONTAB, the day of the month and the day of the week must both match.
    this.cron = new Cron(schedule, { utcOffset: 0, domAndDow: true });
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

  /** The occurrences that a long run misses become one run, right after it. */
  async followSchedule(): Promise<void> {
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
