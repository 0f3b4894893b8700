import { TtsError } from './errors';
import { type Application, isHosted, type Stack } from './model';

const MINUTE_MS = 60_000;
const MAX_BUCKETS = 100_000;

/** Pushes and replaces share a limit, over HTTP and MQTT: the application's, or in version 3.32 the device's. */
export const downlinkResource = (stack: Stack, application: Application, device: string): string =>
  isHosted(stack, application) ? `as:down:app:${application.id}` : `as:down:dev:${application.id}.${device}`;

/** A bucket per resource, which has room for a burst and refills evenly. */
export class RateLimiter {
  private readonly fullAtMs = new Map<string, number>();

  constructor(private readonly stack: Stack) {}

  /** Counts an access, or throws. Times are whole seconds, rounded down, so a refusal can say 0. */
  take(key: string, setHeader: (name: string, value: number) => void = () => undefined): void {
    const { rateLimitPerMinute: rate, rateLimitBurst } = this.stack.faults;
    if (!rate) return;
    const burst = rateLimitBurst ?? rate;
    const nowMs = this.stack.clock.now();
    const gapMs = Math.ceil(MINUTE_MS / rate);
    const owedMs = Math.max(0, (this.fullAtMs.get(key) ?? 0) - nowMs);
    const waitMs = Math.max(0, owedMs + gapMs - burst * gapMs);
    const resetMs = waitMs > 0 ? owedMs : owedMs + gapMs;
    if (this.fullAtMs.size >= MAX_BUCKETS) this.fullAtMs.clear();
    this.fullAtMs.set(key, nowMs + resetMs);

    setHeader('X-Rate-Limit-Limit', burst);
    setHeader('X-Rate-Limit-Available', Math.max(0, burst - Math.ceil(resetMs / gapMs)));
    setHeader('X-Rate-Limit-Reset', Math.floor(resetMs / 1000));
    setHeader('X-Rate-Limit-Retry', Math.floor(waitMs / 1000));
    if (waitMs > 0) throw new TtsError('rate_limit_exceeded', { key, rate });
  }
}
