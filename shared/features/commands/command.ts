import { createHash } from 'node:crypto';
import type { Reason } from '../../helpers/errors';
import type { JsonObject } from '../../helpers/json';
import { DAY_MS, isoTime, SECOND_MS } from '../../helpers/time';
import type { CommandSettings, SettleOn, Tuning } from '../config/settings';
import type { Recipient } from '../devices/recipient';
import type { DeviceRef } from '../devices/record';
import type { Downlink } from './downlink';
import type { HubMessage } from './hub-message';
import type { Order } from './parse';

/** Each says that TTS has the downlink no more, and that every transmission of it is counted. */
export type BadEnd = 'failed' | 'expired' | 'withdrawn';
export type State = 'received' | 'pushing' | 'queued' | 'sent' | 'acked' | BadEnd | 'unknown';

export function isBadEnd(state: State): state is BadEnd {
  return state === 'failed' || state === 'expired' || state === 'withdrawn';
}

/** A call that empties the queue has been made, or is about to be, while this push was in it. */
export interface Removal {
  /** Until then its maker may still be waiting for the answer. */
  busyUntilMs: number;
  /** False when the queue could not be listed. */
  listed: boolean;
  /** The key of the device's newest downlink frame, from before the list. */
  lastFrame?: string;
  /** TTS answered the call. */
  done?: boolean;
}

/** One handing of the downlink to the network server. It goes on the air once at most. */
export interface Push {
  /** In its correlation ids. Empty for a push of format 1, which TTS itself tries again after a nack. */
  id: string;
  /** Until then its maker may still be waiting for the answer. */
  busyUntilMs: number;
  /** The key of the device's newest downlink frame before it. */
  lastFrame?: string;
  /** It went by a way that gives no answer. */
  published?: boolean;
  /** TTS said that it could not take it just then. */
  refused?: boolean;
  /** It is accounted for, so that late news of it changes nothing. */
  over?: boolean;
  transmittedAtMs?: number;
  gatewayRefused?: boolean;
  /** `uplink` is the correlation id of the uplink that decided it, or empty if none did. Only the nack itself tells. */
  nack?: { session?: string; uplink?: string };
  removal?: Removal;
  /** When it was last looked for, or known to be where its state says. */
  seenAtMs?: number;
  /** Its queue cannot be listed, so nothing shows when it has left. */
  unlisted?: boolean;
  /** Something has cast doubt on that. */
  suspect?: boolean;
  /** When a look first failed to explain it. */
  absentSinceMs?: number;
}

export interface Withdrawal {
  as: BadEnd;
  reason: Reason;
  /** When to try to take it out. Absent once nothing is left to try. */
  dueAtMs?: number;
}

/** One row of the ledger. */
export interface Command extends DeviceRef {
  id: string;
  origin: 'c2d' | 'method' | 'twin' | 'broker' | 'page';
  messageId?: string;
  name?: string;
  /** What the origin needs in order to answer its sender. */
  context?: JsonObject;
  recipient?: Recipient;
  /** Its message repeats that of this command. It is settled as that one is, and has no outcome of its own. */
  duplicateOf?: string;
  /** A device's commands are pushed in the order of these two. */
  enqueuedAtMs: number;
  sequenceNumber?: number;
  downlink?: Downlink;
  /** What TTS's formatter has made of a JSON payload, in base64. */
  encoded?: string;
  settleOn: SettleOn;
  /** It is not pushed after the first of these times, nor followed after the second. */
  pushByMs: number;
  expiresAtMs: number;
  /** Its sender wants no transmission after this. */
  deadlineMs?: number;
  retentionMs: number;
  /** How long news may be on its way, and how long an undecided command delays the next. */
  graceMs: number;
  undecidedMs: number;

  state: State;
  /** An unconfirmed downlink ends as `sent`, so the state alone does not say whether it is final. */
  endedAtMs?: number;
  reason?: Reason;
  /** It has waited its turn in the ledger, which to its sender is the same as being queued. */
  deferred?: boolean;
  /** TTS has had it. */
  arrived?: boolean;
  /** No push is tried before this. */
  notBeforeMs?: number;
  /** Until then it waits for an earlier message that may be locked elsewhere. */
  gapUntilMs?: number;
  /** The latest. */
  push?: Push;
  /** Pushes that TTS did not take, and pushes that were or may have been tried on the air. */
  refusals: number;
  attempts: number;
  transmissions: number;
  /** An earlier push may have gone out, or been acknowledged, unseen. */
  unseen?: boolean;
  /** The acknowledgement of an earlier push came late. It ends no later push, but rules out a bad end. */
  ackedEarlier?: boolean;
  /** Why it gets no attempt after the present one. */
  lastAttempt?: string;
  /** It went out after its deadline. */
  late?: boolean;
  /** The commands that this one replaces, until they are marked. */
  replaces?: string[];
  /** Until then it is not known whether the formatter made bytes of the payload. */
  unverifiedUntilMs?: number;
  withdrawal?: Withdrawal;
  /** It has expired, and ends then even if TTS cannot be asked. */
  giveUpAtMs?: number;
  hubMessage?: HubMessage;
  /** How often later news has changed the outcome. */
  corrections?: number;
  /** An outcome that was corrected before it was reported. The hub's message may have been rejected for it. */
  unreported?: Pick<Command, 'state' | 'reason' | 'endedAtMs' | 'transmissions' | 'corrections'>;
  /** When an instance took the report on, and which. */
  reportingAtMs?: number;
  reporter?: string;
  reported?: boolean;
  /** When the sweep is to look at it. The index of what is due has an entry for then, or earlier. */
  sweepAtMs?: number;
  /** When its last change put an entry there. */
  indexedAtMs?: number;
  timeline: { atMs: number; what: string; detail?: string }[];
}

export interface Request extends Pick<
  Command,
  'origin' | 'messageId' | 'context' | 'recipient' | 'sequenceNumber' | 'hubMessage' | 'deadlineMs'
> {
  /** The same for each delivery of one command, and different for any other. */
  key: string;
  order: Order;
  enqueuedAtMs?: number;
  pushByMs?: number;
}

export const digest = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);

export const isOpen = ({ endedAtMs }: Command): boolean => endedAtMs === undefined;

/** Its sender has been told, or will be, that it is queued. */
export const isAccepted = ({ arrived, deferred }: Command): boolean => arrived === true || deferred === true;

/** TTS has, or may have, had it. */
export const mayHaveArrived = ({ arrived, unseen, state }: Command): boolean =>
  arrived === true || unseen === true || state === 'pushing' || state === 'unknown';

export function newCommand(
  { application, device }: DeviceRef,
  request: Request,
  settings: CommandSettings & Pick<Tuning, 'pushGraceSeconds'>,
  nowMs: number,
): Command {
  const {
    key,
    order,
    enqueuedAtMs = nowMs,
    pushByMs = Infinity,
    deadlineMs: given,
    messageId,
    ...rest
  } = request;
  const startsAtMs = Math.max(nowMs, ('downlink' in order && order.downlink.sendAtMs) || 0);
  const expiresAtMs = startsAtMs + settings.expireAfterSeconds * SECOND_MS;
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
    graceMs: settings.pushGraceSeconds * SECOND_MS,
    undecidedMs: settings.undecidedSeconds * SECOND_MS,
    state: 'received',
    refusals: 0,
    attempts: 0,
    transmissions: 0,
    timeline: [{ atMs: nowMs, what: 'received' }],
  };
  const refused = (reason: Reason): Command => {
    const timeline = [...command.timeline, { atMs: nowMs, what: 'failed', detail: reason.message }];
    return { ...command, state: 'failed', endedAtMs: nowMs, reason, timeline };
  };
  if ('refusal' in order) return refused(order.refusal);
  const {
    downlink,
    downlink: { sendAtMs },
    expiresAtMs: stated = Infinity,
    ttlSeconds = Infinity,
  } = order;
  const deadlineMs = Math.min(given ?? Infinity, stated, enqueuedAtMs + ttlSeconds * SECOND_MS);
  if (sendAtMs !== undefined && sendAtMs > deadlineMs)
    return refused({
      code: 'bad_command',
      message: `it expires at ${isoTime(deadlineMs)}, which is before its SendAt`,
    });
  return {
    ...command,
    downlink,
    // One for a set time goes out then or never.
    deadlineMs: sendAtMs === undefined && deadlineMs < Infinity ? deadlineMs : undefined,
    settleOn: order.settleOn ?? settings.settleOn ?? (downlink.confirmed ? 'ack' : 'queued'),
  };
}
