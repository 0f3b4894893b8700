import { createHash } from 'node:crypto';
import type { Reason } from '../../helpers/errors';
import type { JsonObject } from '../../helpers/json';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { CloudMessage, Settlement } from '../../systems/azure/cloud-message';
import type { CommandSettings, SettleOn } from '../config/settings';
import type { DeviceRef } from '../devices/record';
import type { Downlink } from './downlink';
import type { Order } from './parse';

export type State = 'received' | 'pushing' | 'queued' | 'sent' | 'acked' | 'failed' | 'expired' | 'withdrawn';
export type BadEnd = 'failed' | 'expired' | 'withdrawn';

export function isBadEnd(state: State): state is BadEnd {
  return state === 'failed' || state === 'expired' || state === 'withdrawn';
}

/** One delivery of the hub's message. */
export interface Delivery {
  lockToken: string;
  via: 'amqp' | 'https';
  /** As the hub counts them, this one included. */
  count: number;
}

/** The hub's message, for as long as we hold it. */
export interface HubMessage extends Delivery {
  /** Absent once the lock is known to be lost. */
  lockedAtMs?: number;
  maxDeliveries: number;
  /** When the hub gives the message up, and the earlier time at which we decide instead. */
  expiresAtMs: number;
  endsAtMs: number;
  whenEnds: CommandSettings['whenHoldEnds'];
  settled?: Settlement;
}

export interface Push {
  /** Tells one push from the next, so that the late result of an earlier one changes nothing. */
  count: number;
  /** Until then its maker may still be waiting for the answer. */
  busyUntilMs: number;
  graceMs: number;
  /** When the queue was first seen without it. */
  absentSinceMs?: number;
  /** It went by a way that gives no answer. */
  published?: boolean;
  /** The commands that this one removes from the queue, until they are marked. */
  replaces?: string[];
}

export interface Withdrawal {
  as: BadEnd;
  reason: Reason;
  /** When to look for it in the queue. Absent once that is done. */
  dueAtMs?: number;
}

/** One row of the ledger. */
export interface Command extends DeviceRef {
  id: string;
  origin: 'c2d' | 'method' | 'twin' | 'broker';
  messageId?: string;
  name?: string;
  /** What the origin needs in order to answer its sender. */
  context?: JsonObject;
  /** A device's commands are pushed in the order of these two. */
  enqueuedAtMs: number;
  sequenceNumber?: number;
  downlink?: Downlink;
  settleOn: SettleOn;
  /** It is not pushed after the first of these times, nor followed after the second. */
  pushByMs: number;
  expiresAtMs: number;
  retentionMs: number;

  state: State;
  /** An unconfirmed downlink ends as `sent`, so the state alone does not say whether it is final. */
  endedAtMs?: number;
  reason?: Reason;
  /** No push is tried before this. */
  notBeforeMs?: number;
  push?: Push;
  /** A push was taken to be lost, which can never be quite certain. */
  inDoubt?: boolean;
  /** Until then it is not known whether the formatter made bytes of the payload. */
  unverifiedUntilMs?: number;
  withdrawal?: Withdrawal;
  hold?: HubMessage;
  reportingAtMs?: number;
  reported?: boolean;
  timeline: { atMs: number; what: string; detail?: string }[];
}

export interface Request extends Pick<Command, 'origin' | 'messageId' | 'context' | 'sequenceNumber'> {
  /** The same for each delivery of one command, and different for any other. */
  key: string;
  order: Order;
  enqueuedAtMs?: number;
  pushByMs?: number;
  hold?: HubMessage;
}

export const COMMAND_PREFIX = 'az:Command:';
export const LOCK_TOKEN_PREFIX = 'az:LockToken:';

const digest = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);

export function newCommand(
  ref: DeviceRef,
  request: Request,
  settings: CommandSettings,
  nowMs: number,
): Command {
  const { key, order, enqueuedAtMs = nowMs, pushByMs = Infinity, messageId, ...rest } = request;
  const { application, device } = ref;
  const expiresAtMs = nowMs + settings.expireAfterSeconds * SECOND_MS;
  const command: Command = {
    ...rest,
    id: digest(application, device, request.origin, key),
    application,
    device,
    messageId: messageId?.slice(0, 128),
    name: order.name,
    enqueuedAtMs,
    settleOn: 'queued',
    pushByMs: Math.min(pushByMs, expiresAtMs),
    expiresAtMs,
    retentionMs: settings.retentionDays * DAY_MS,
    state: 'received',
    timeline: [{ atMs: nowMs, what: 'received' }],
  };
  if ('downlink' in order) {
    const { downlink } = order;
    return {
      ...command,
      downlink,
      settleOn: order.settleOn ?? settings.settleOn ?? (downlink.confirmed ? 'ack' : 'queued'),
    };
  }
  const timeline = [...command.timeline, { atMs: nowMs, what: 'failed', detail: order.refusal.message }];
  return { ...command, state: 'failed', endedAtMs: nowMs, reason: order.refusal, timeline };
}

/** The longest life that a hub gives a message. */
const MAX_TTL_MS = 2 * DAY_MS;
/** A listener acts on time. In poll mode it may be left to a sweep. */
const SETTLE_MARGIN_MS = { amqp: 2 * MINUTE_MS, https: 10 * MINUTE_MS };

/** What a cloud-to-device message asks for. Message ids are optional and lock tokens change, so neither is the key. */
export function cloudRequest(
  message: CloudMessage,
  via: Delivery['via'],
  order: Order,
  settings: CommandSettings,
  nowMs: number,
): Request {
  const { lockToken, sequenceNumber, enqueuedAtMs, messageId, expiresAtMs = nowMs + MAX_TTL_MS } = message;
  // HTTPS may give the time in whole seconds, and the key must not depend on the way.
  const enqueuedAt =
    enqueuedAtMs === undefined ? undefined : Math.floor(enqueuedAtMs / SECOND_MS) * SECOND_MS;
  const key =
    sequenceNumber === undefined
      ? digest(enqueuedAtMs, message.expiresAtMs, messageId, order)
      : `${sequenceNumber}@${enqueuedAt ?? ''}`;
  const hold: HubMessage = {
    lockToken,
    via,
    count: message.deliveryCount + 1,
    lockedAtMs: nowMs,
    maxDeliveries: settings.maxDeliveryCount,
    expiresAtMs,
    endsAtMs: Math.round(expiresAtMs - Math.min(SETTLE_MARGIN_MS[via], (expiresAtMs - nowMs) / 2)),
    whenEnds: settings.whenHoldEnds,
  };
  return {
    origin: 'c2d',
    key,
    order,
    messageId,
    sequenceNumber,
    enqueuedAtMs: enqueuedAt,
    pushByMs: expiresAtMs,
    hold,
  };
}
