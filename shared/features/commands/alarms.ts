import { LRUCache } from 'lru-cache';
import { upTo } from '../../helpers/lazy';
import { backoffMs, type Clock, MINUTE_MS, type Random, SECOND_MS } from '../../helpers/time';

/** Anything further off, or overdue for longer, is left to the sweep. */
const MAX_DELAY_MS = 15 * MINUTE_MS;
const MAX_ROUNDS = 30;

interface Parts {
  clock: Clock;
  random: Random;
  stopped: AbortSignal;
}

/** Alarms only make things prompt. If one is lost with its instance, the sweep does the same later. */
export class Alarms {
  private readonly byKey = new LRUCache<string, { atMs: number; cancel: () => void }>({
    ...upTo(10_000),
    dispose: (alarm) => alarm.cancel(),
  });

  constructor(private readonly parts: Parts) {
    parts.stopped.addEventListener('abort', () => this.byKey.clear());
  }

  /** A time that has passed could not be kept just now. It gets a back-off, which delays no time still to come. */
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
