import type { Clock } from '../clock';
import { Refusal } from './refusal';
import type { Faults, Limits, Tier } from './settings';
import { Throttle } from './throttle';

const DAY_MS = 86_400_000;

export type Rate = Extract<keyof Limits, `${string}Per${'Second' | 'Minute'}`>;

/** Throttles, the daily quota and what the tier allows. */
export class Meter {
  private readonly throttles = new Map<Rate, Throttle>();
  private day = 0;
  private usedToday = 0;

  constructor(private readonly rules: { clock: Clock; limits: Limits; faults: Faults; tier: Tier }) {}

  /** Throws when the call is over its rate; else returns how long it must wait. */
  reserve(rate: Rate, cost = 1): number {
    const { clock, limits, faults } = this.rules;
    const throttle = this.throttles.get(rate) ?? new Throttle(clock, rate.endsWith('Second') ? 1000 : 60_000);
    this.throttles.set(rate, throttle);
    const waitMs = faults.throttled ? undefined : throttle.take(limits[rate], limits.shapingMs, cost);
    if (waitMs === undefined) throw new Refusal('ThrottlingException', `Throttled: ${rate}`);
    return waitMs;
  }

  async admit(rate: Rate, cost = 1): Promise<void> {
    const waitMs = this.reserve(rate, cost);
    if (waitMs > 0) await new Promise<void>((resolve) => this.rules.clock.after(waitMs, resolve));
  }

  requireQuota(): void {
    const { clock, limits, faults } = this.rules;
    const today = Math.floor(clock.now() / DAY_MS);
    if (today !== this.day) [this.day, this.usedToday] = [today, 0];
    if (faults.quotaSpent || this.usedToday >= limits.messagesPerDay) {
      throw new Refusal('IotHubQuotaExceeded', 'The daily message quota is spent');
    }
  }

  spendQuota(bytes: number): void {
    this.requireQuota();
    this.usedToday += Math.max(1, Math.ceil(bytes / (this.rules.tier === 'F1' ? 512 : 4096)));
  }

  requireStandardTier(): void {
    if (this.rules.tier.startsWith('B')) {
      throw new Refusal('OperationNotAvailableInCurrentTier', 'This feature is not in the Basic tier');
    }
  }
}
