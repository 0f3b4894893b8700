import { timedOut } from './time';

/** The time that a message has to reach its destination. All that wait for the message share its one timer. */
export class Deadline {
  /** Nobody waits for the message any more. It is queued instead, so sending it as well would double it. */
  hasPassed = false;
  private readonly listeners = new Set<() => void>();
  private timer?: NodeJS.Timeout;
  private readonly endsAtMs: number;

  /** `sinceMs` is when the message arrived, or was replayed. A refusal from before then is not held against it. */
  constructor(
    readonly sinceMs: number,
    private readonly limitMs = Infinity,
  ) {
    this.endsAtMs = performance.now() + limitMs;
  }

  /** Rejects when the deadline passes. It does not stop the work. */
  race<T>(work: Promise<T>): Promise<T> {
    if (this.limitMs === Infinity) return work;
    return new Promise((resolve, reject) => {
      const forget = this.onPassed(() => reject(timedOut('the first try', this.limitMs)));
      work.then(resolve, reject);
      work.then(forget, forget);
      this.timer ??= setTimeout(() => this.pass(), Math.ceil(this.endsAtMs - performance.now()));
    });
  }

  /** The result removes the listener. */
  onPassed(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => {
      this.listeners.delete(listener);
      if (this.listeners.size > 0) return;
      clearTimeout(this.timer);
      this.timer = undefined;
    };
  }

  private pass(): void {
    this.hasPassed = true;
    this.timer = undefined;
    for (const listener of this.listeners) listener();
    this.listeners.clear();
  }
}
