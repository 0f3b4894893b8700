import { TtsError } from './errors';
import type { Stack } from './model';

const MINUTE_MS = 60_000;

/** A bucket per resource, which holds a minute's accesses and refills evenly. */
export class RateLimiter {
  private readonly fullAtMs = new Map<string, number>();

  constructor(private readonly stack: Stack) {}

  /** Counts an access, or throws. Times are whole seconds, rounded down, so a refusal can say 0. */
  take(key: string, setHeader: (name: string, value: number) => void = () => undefined): void {
    const rate = this.stack.faults.rateLimitPerMinute;
    if (!rate) return;
    const nowMs = this.stack.clock.now();
    const gapMs = MINUTE_MS / rate;
    const owedMs = Math.max(0, (this.fullAtMs.get(key) ?? 0) - nowMs);
    const waitMs = Math.max(0, owedMs + gapMs - MINUTE_MS);
    const resetMs = waitMs > 0 ? owedMs : owedMs + gapMs;
    this.fullAtMs.set(key, nowMs + resetMs);

    setHeader('X-Rate-Limit-Limit', rate);
    setHeader('X-Rate-Limit-Available', Math.max(0, Math.floor((MINUTE_MS - resetMs) / gapMs)));
    setHeader('X-Rate-Limit-Reset', Math.floor(resetMs / 1000));
    setHeader('X-Rate-Limit-Retry', Math.floor(waitMs / 1000));
    if (waitMs > 0) throw new TtsError('rate_limit_exceeded', { key, rate });
  }
}
