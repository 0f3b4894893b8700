import type { Outage } from '../loopback-server';
import type { ErrorForm, RefusalName } from './refusal';

const MINUTE_MS = 60_000;

export type Tier = 'F1' | 'B1' | 'B2' | 'B3' | 'S1' | 'S2' | 'S3';

export interface Faults {
  outage: Outage;
  throttled: boolean;
  quotaSpent: boolean;
  /** Every call gets this error. */
  refusal?: RefusalName;
  errorForm?: ErrorForm;
  /** Real time. */
  latencyMs: number;
}

export interface Limits {
  sendsPerSecond: number;
  /** AMQP connections, and each further device that joins one. */
  connectionsPerSecond: number;
  receivesPerMinute: number;
  registryPerMinute: number;
  cloudSendsPerMinute: number;
  twinReadsPerSecond: number;
  twinUpdatesPerSecond: number;
  methodsPerSecond: number;
  /** A call over its rate is held back for up to this long before calls are refused. */
  shapingMs: number;
  messagesPerDay: number;
  lockMs: number;
  maxDeliveryCount: number;
  ttlMs: number;
  queueLength: number;
  tokensPerConnection: number;
  feedbackBatchMs: number;
}

/** What Azure's documentation leaves open. A gateway has to work with every value. */
export interface Unverified {
  requeueOnLinkLoss: 'atOnce' | 'afterLock';
  lockTokenOnRedelivery: 'new' | 'same';
  deliveryCountStaysZero: boolean;
  /** The frame that tells one device of a shared connection that it has failed. */
  deviceFailure: 'detach' | 'end' | 'close';
  unknownDevice: 401 | 404;
  disabledDevice: 401 | 403;
  httpsSendDisturbsAmqp: boolean;
  /** 'refused' is 412 over HTTPS and silence over AMQP, where 'detach' also closes the link. */
  lateSettle: 'refused' | 'detach' | 'honoured';
  amqpLockTokenWorksOverHttps: boolean;
  expiresWhileLocked: boolean;
  /** Whether an HTTPS lock can be settled on another connection than the one that took it. */
  httpsLockWorksElsewhere: boolean;
  /** Whether a message over AMQP shows an expiry that follows from the hub's default lifetime. */
  amqpTellsDefaultExpiry: boolean;
  /** How far apart the sequence numbers of a device's messages are. */
  sequenceNumberStep: number;
}

export const DEFAULT_UNVERIFIED: Readonly<Unverified> = {
  requeueOnLinkLoss: 'atOnce',
  lockTokenOnRedelivery: 'new',
  deliveryCountStaysZero: false,
  deviceFailure: 'detach',
  unknownDevice: 401,
  disabledDevice: 403,
  httpsSendDisturbsAmqp: false,
  lateSettle: 'refused',
  amqpLockTokenWorksOverHttps: false,
  expiresWhileLocked: true,
  httpsLockWorksElsewhere: true,
  amqpTellsDefaultExpiry: false,
  sequenceNumberStep: 1,
};

const SIZE_1: Limits = {
  sendsPerSecond: 100,
  connectionsPerSecond: 100,
  receivesPerMinute: 1000,
  registryPerMinute: 100,
  cloudSendsPerMinute: 100,
  twinReadsPerSecond: 100,
  twinUpdatesPerSecond: 50,
  methodsPerSecond: 40,
  shapingMs: 1000,
  messagesPerDay: 400_000,
  lockMs: MINUTE_MS,
  maxDeliveryCount: 10,
  ttlMs: 60 * MINUTE_MS,
  queueLength: 50,
  tokensPerConnection: 999,
  feedbackBatchMs: 15_000,
};

const SIZE_2: Limits = {
  ...SIZE_1,
  sendsPerSecond: 120,
  connectionsPerSecond: 120,
  methodsPerSecond: 120,
  messagesPerDay: 6_000_000,
};

const SIZE_3: Limits = {
  ...SIZE_1,
  sendsPerSecond: 6000,
  connectionsPerSecond: 6000,
  receivesPerMinute: 50_000,
  registryPerMinute: 5000,
  cloudSendsPerMinute: 5000,
  twinReadsPerSecond: 500,
  twinUpdatesPerSecond: 250,
  methodsPerSecond: 6000,
  messagesPerDay: 300_000_000,
};

/** For one unit. */
export const TIER_LIMITS: Readonly<Record<Tier, Readonly<Limits>>> = {
  F1: { ...SIZE_1, messagesPerDay: 8000 },
  B1: SIZE_1,
  B2: SIZE_2,
  B3: SIZE_3,
  S1: SIZE_1,
  S2: SIZE_2,
  S3: SIZE_3,
};

/** Lifts every throttle and the daily quota, for benchmarks. */
export const UNTHROTTLED: Readonly<Partial<Limits>> = Object.fromEntries(
  Object.keys(SIZE_1)
    .filter((name) => /Per(Second|Minute|Day)$/.test(name))
    .map((name) => [name, Infinity]),
);
