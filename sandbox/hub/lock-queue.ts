import { randomUUID } from 'node:crypto';
import type { Clock } from '../clock';
import { Refusal } from './refusal';
import type { Limits, Unverified } from './settings';

export type Outcome = 'Success' | 'Rejected' | 'Expired' | 'DeliveryCountExceeded' | 'Purged';
export type Settlement = 'complete' | 'reject' | 'abandon';
export type Via = 'https' | 'amqp';

/** The queue keeps `deliveries` and `outcome` up to date. */
export interface Queued {
  expiresAtMs: number;
  deliveries: number;
  outcome: Outcome | undefined;
}

export interface Lock<T> {
  message: T;
  token: string;
  /** As the receiver is told: the number of earlier deliveries. */
  deliveryCount: number;
}

interface Entry<T> {
  message: T;
  /** Every token that it has had, the newest last. */
  tokens: string[];
  via?: Via;
  /** Set while it is locked. */
  cancelLock?: () => void;
  cancelExpiry: () => void;
}

interface Rules {
  clock: Clock;
  limits: Limits;
  unverified: Unverified;
}

/** Locks, delivery counts and expiry: the same for a device's messages and for feedback. */
export class LockQueue<T extends Queued> {
  /** Called when a message becomes free to take. */
  readonly watchers = new Set<() => void>();
  private entries: Entry<T>[] = [];

  constructor(
    private readonly rules: Rules,
    private readonly onEnd?: (message: T) => void,
  ) {}

  get length(): number {
    return this.entries.length;
  }

  add(message: T): void {
    const { clock, unverified } = this.rules;
    const entry: Entry<T> = {
      message,
      tokens: [],
      cancelExpiry: clock.after(message.expiresAtMs - clock.now(), () => {
        if (!entry.cancelLock || unverified.expiresWhileLocked) this.end(entry, 'Expired');
      }),
    };
    this.entries.push(entry);
    this.watchers.forEach((wake) => wake());
  }

  take(via: Via): Lock<T> | undefined {
    const { clock, limits, unverified } = this.rules;
    const entry = this.entries.find((each) => !each.cancelLock && each.message.expiresAtMs > clock.now());
    if (!entry) return undefined;
    const kept = unverified.lockTokenOnRedelivery === 'same' ? entry.tokens.pop() : undefined;
    const token = kept ?? randomUUID();
    entry.tokens.push(token);
    entry.via = via;
    entry.cancelLock = clock.after(limits.lockMs, () => this.requeue(entry));
    const earlier = entry.message.deliveries++;
    return { message: entry.message, token, deliveryCount: unverified.deliveryCountStaysZero ? 0 : earlier };
  }

  settle(token: string, settlement: Settlement, via: Via): void {
    const { lateSettle, amqpLockTokenWorksOverHttps } = this.rules.unverified;
    const entry =
      lateSettle === 'honoured' ? this.entries.find((each) => each.tokens.includes(token)) : this.held(token);
    if (!entry || (via === 'https' && entry.via === 'amqp' && !amqpLockTokenWorksOverHttps)) {
      throw new Refusal('DeviceMessageLockLost', 'The lock has expired or is not known');
    }
    if (settlement === 'abandon') this.requeue(entry);
    else this.end(entry, settlement === 'complete' ? 'Success' : 'Rejected');
  }

  /** The link that held this lock has gone. */
  orphan(token: string): void {
    const entry = this.held(token);
    if (entry && this.rules.unverified.requeueOnLinkLoss === 'atOnce') this.requeue(entry);
  }

  purge(): number {
    const { entries } = this;
    for (const entry of entries) this.end(entry, 'Purged');
    return entries.length;
  }

  /** Drops all messages without an outcome. */
  clear(): void {
    for (const entry of this.entries) this.remove(entry);
  }

  private held(token: string): Entry<T> | undefined {
    return this.entries.find((each) => each.cancelLock && each.tokens.at(-1) === token);
  }

  private requeue(entry: Entry<T>): void {
    const { clock, limits } = this.rules;
    entry.cancelLock?.();
    entry.cancelLock = undefined;
    if (entry.message.expiresAtMs <= clock.now()) this.end(entry, 'Expired');
    else if (entry.message.deliveries >= limits.maxDeliveryCount) this.end(entry, 'DeliveryCountExceeded');
    else this.watchers.forEach((wake) => wake());
  }

  private remove(entry: Entry<T>): void {
    entry.cancelLock?.();
    entry.cancelExpiry();
    this.entries = this.entries.filter((each) => each !== entry);
  }

  private end(entry: Entry<T>, outcome: Outcome): void {
    this.remove(entry);
    entry.message.outcome = outcome;
    this.onEnd?.(entry.message);
  }
}
