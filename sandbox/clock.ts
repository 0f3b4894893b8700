export interface Clock {
  now(): number;
  /** Calls `action` once, without keeping the process alive. The result cancels it. */
  after(delayMs: number, action: () => void): () => void;
}

export const realClock: Clock = {
  now: () => Date.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, Math.min(delayMs, 2 ** 31 - 1)).unref();
    return () => clearTimeout(timer);
  },
};

interface Alarm {
  atMs: number;
  action: () => void;
  cancelRealTimer: () => void;
}

/** Runs with real time, and jumps ahead when told to. */
export class FastClock implements Clock {
  private aheadMs = 0;
  private readonly alarms = new Set<Alarm>();

  now(): number {
    return Date.now() + this.aheadMs;
  }

  after(delayMs: number, action: () => void): () => void {
    const alarm: Alarm = { atMs: this.now() + delayMs, action, cancelRealTimer: () => undefined };
    this.alarms.add(alarm);
    this.arm(alarm);
    return () => this.remove(alarm);
  }

  /** Rings, in order, the alarms that fall due on the way. */
  advance(jumpMs: number): void {
    const targetAheadMs = this.aheadMs + jumpMs;
    for (
      let next = this.earliest();
      next && next.atMs <= Date.now() + targetAheadMs;
      next = this.earliest()
    ) {
      this.aheadMs = Math.max(this.aheadMs, next.atMs - Date.now());
      this.ring(next);
    }
    this.aheadMs = targetAheadMs;
    for (const alarm of this.alarms) this.arm(alarm);
  }

  private earliest(): Alarm | undefined {
    let earliest: Alarm | undefined;
    for (const alarm of this.alarms) if (!earliest || alarm.atMs < earliest.atMs) earliest = alarm;
    return earliest;
  }

  private arm(alarm: Alarm): void {
    alarm.cancelRealTimer();
    alarm.cancelRealTimer = realClock.after(Math.max(0, alarm.atMs - this.now()), () => this.ring(alarm));
  }

  private ring(alarm: Alarm): void {
    this.remove(alarm);
    alarm.action();
  }

  private remove(alarm: Alarm): void {
    alarm.cancelRealTimer();
    this.alarms.delete(alarm);
  }
}
