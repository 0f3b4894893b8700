import { boundedCache, type Cache } from '../../helpers/cache';
import { backoffMs, DAY_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { Base } from '../base';

/** Anything further off, or overdue for longer, is left to the sweep. */
const MAX_DELAY_MS = 15 * MINUTE_MS;
const MAX_ROUNDS = 30;

const alarmsByKey = (): Cache<{ atMs: number; cancel: () => void }> =>
  boundedCache(10_000, { dispose: (alarm) => alarm.cancel() });

/** Alarms only make things prompt. If an alarm is lost with its instance, the sweep does the same later. */
export class Alarms {
  private readonly byKey = alarmsByKey();
  /** Kept apart, so that the other alarms cannot crowd them out of the cache. */
  private readonly deadlines = alarmsByKey();

  constructor(private readonly parts: Base) {
    parts.stopped.addEventListener('abort', () =>
      [this.byKey, this.deadlines].forEach((alarms) => alarms.clear()),
    );
  }

  /** Sets the alarm however far off `atMs` is. `Infinity` clears the alarm. */
  setDeadline(key: string, atMs: number, ring: () => void): void {
    const { clock, stopped } = this.parts;
    this.deadlines.delete(key);
    if (stopped.aborted || atMs === Infinity || atMs <= clock.now()) return;
    this.deadlines.set(key, { atMs, cancel: clock.after(Math.min(DAY_MS, atMs - clock.now() + 1), ring) });
  }

  /** The last deadline alarm that rings before `untilMs`, or 0. */
  lastDeadlineAtMs(untilMs: number): number {
    return Math.max(
      0,
      ...[...this.deadlines.values()].map(({ atMs }) => atMs).filter((atMs) => atMs < untilMs),
    );
  }

  /** Rings at the first of `timesMs`. A time in the past gets a back-off by `round`, which delays no later time. */
  set(key: string, timesMs: number[], round: number, ring: (round: number) => void): void {
    const { clock, random, stopped } = this.parts;
    const nowMs = clock.now();
    const overdue = timesMs.some((timeMs) => timeMs <= nowMs);
    const delayMs = Math.min(
      overdue && round <= MAX_ROUNDS ? backoffMs(round, SECOND_MS / 2, MINUTE_MS, random) : Infinity,
      ...timesMs.filter((timeMs) => timeMs > nowMs).map((timeMs) => timeMs - nowMs + 1),
    );
    if (stopped.aborted || delayMs > MAX_DELAY_MS) {
      this.byKey.delete(key);
      return;
    }
    const atMs = nowMs + delayMs;
    if ((this.byKey.get(key)?.atMs ?? Infinity) <= atMs) return;
    const cancel = clock.after(delayMs, () => {
      this.byKey.delete(key);
      ring(overdue ? round + 1 : 1);
    });
    this.byKey.set(key, { atMs, cancel });
  }
}
