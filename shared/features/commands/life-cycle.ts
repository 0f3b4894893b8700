import type { Reason } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { PushResult } from '../../systems/tts/network';
import { age } from './age';
import {
  type BadEnd,
  type Command,
  type Delivery,
  hasPush,
  type HubMessage,
  isAccepted,
  isOpen,
  mayHaveArrived,
  type Removal,
  type WaitingCommand,
} from './command';
import { afterDownlinkEvent, type DownlinkEvent } from './downlink-event';
import { mayBeDuplicate } from './duplicates';
import { afterQueueCheck, doubt, type QueueCheck } from './queue-check';
import { mayHaveLeftHub } from './sequence';
import { SETTLE_MARGIN_MS } from './settlement';
import {
  accepted,
  arrived,
  asDuplicate,
  ended,
  noted,
  pushing,
  takenBack,
  withdrawing,
  withPush,
} from './steps';

export interface Settled {
  type: 'settled' | 'lockLost';
  lockToken: string;
  settlement: Settlement;
}

type HubEvent =
  | { type: 'redelivered'; delivery: Delivery }
  | Settled
  /** The hub's queue has been read again, and every message still there is in the ledger. */
  | { type: 'refetched' };

/** Whether the push arrived: certainly not, not according to TTS, or perhaps. */
export type Arrival = 'no' | 'denied' | 'perhaps';

type PushEvent = { pushId: string } & (
  | { type: 'pushed'; result: PushResult; verified: boolean }
  | { type: 'pushFailed'; arrival: Arrival; reason: Reason; notBeforeMs: number }
  | { type: 'removing'; removal: Removal }
  | { type: 'removalEnded'; done: boolean }
);

/** These change only a command that waits in the ledger. */
type WaitingEvent =
  | { type: 'deferred'; other: string }
  | { type: 'gap'; untilMs: number }
  | { type: 'pushing'; pushId: string; busyUntilMs: number; replaces?: string[]; lastFrame?: string }
  /** `cancel` spares a command that has been accepted. */
  | { type: 'refuse' | 'cancel'; as?: BadEnd; reason: Reason };

export type Event =
  | DownlinkEvent
  | HubEvent
  | PushEvent
  | WaitingEvent
  | ({ type: 'checked' } & QueueCheck)
  /** Only time has passed. */
  | { type: 'tick' }
  /** `other` is the command that this one repeats, or gives up its further attempts for. */
  | { type: 'duplicate' | 'outranked'; other: string }
  | { type: 'withdraw'; as: BadEnd; reason: Reason }
  | { type: 'deviceRemoved' | 'replacedMarked' | 'reporting' }
  /** `settled` comes along to save a write. */
  | { type: 'reported'; corrections: number | undefined; settled?: Settled };

/** TTS publishes the event of an empty frame before it answers the push. */
const VERIFYING_MS = 3 * SECOND_MS;

const HANDED_OVER = {
  code: 'handed_over',
  message: "it was handed to the gateway's broker; the gateway does not report what becomes of a downlink",
};
const HUB_EXPIRED = {
  code: 'hub_expired',
  message: 'the message expired in the hub before it could be pushed',
};
const DELETED = { code: 'device_not_found', message: 'the device has been deleted in TTS' };

function afterHubEvent(command: Command, event: HubEvent, nowMs: number): Command {
  const message = command.hubMessage;
  if (!message) return command;
  const changed = (changes: Partial<HubMessage>): Command => ({
    ...command,
    hubMessage: { ...message, ...changes },
  });
  if (event.type === 'refetched') {
    if (command.state === 'received' && mayHaveLeftHub(command, nowMs))
      return ended(command, nowMs, 'expired', HUB_EXPIRED);
    return { ...changed({ earlierLockedUntilMs: undefined }), gapUntilMs: undefined };
  }
  if (event.type === 'redelivered') {
    const { lockToken, via, earlierLockedUntilMs } = event.delivery;
    // A redelivery proves that any settlement was lost. The hub's count has been seen to stay 0.
    const count = Math.max(message.count + 1, event.delivery.count);
    // Our own polls bring the message again, and must not prolong its wait. A link that was lost again does.
    const relinked = via === 'amqp' && earlierLockedUntilMs !== undefined && { earlierLockedUntilMs };
    return changed({ lockToken, via, count, lockedAtMs: nowMs, settled: undefined, ...relinked });
  }
  if (message.lockToken !== event.lockToken) return command;
  if (event.type === 'lockLost') return changed({ lockedAtMs: undefined });
  if (message.settled) return command;
  return noted(changed({ settled: event.settlement }), nowMs, 'settled', event.settlement);
}

function afterFailedPush(
  command: Command,
  event: PushEvent & { type: 'pushFailed' },
  nowMs: number,
): Command {
  const { reason, notBeforeMs, arrival, pushId } = event;
  if (command.state !== 'pushing' && command.state !== 'received') return command;
  // The failure is that of the push under way, or of a push that failed before it was recorded.
  if (command.state !== (command.push?.id === pushId ? 'pushing' : 'received')) return command;
  const counted = { ...command, reason, notBeforeMs, refusals: command.refusals + 1 };
  const next = noted(counted, nowMs, 'push failed', reason.message);
  // A write that was to record this push may still be on its way. The changed ETag keeps that write from landing.
  if (next.state === 'received') return next;
  if (arrival === 'no') return takenBack(next);
  return withPush(next, { busyUntilMs: nowMs, refused: next.push.refused === true || arrival === 'denied' });
}

function afterPushEvent(command: Command, event: PushEvent, nowMs: number): Command {
  if (event.type === 'pushFailed') return afterFailedPush(command, event, nowMs);
  if (!isOpen(command) || !hasPush(command) || command.push.id !== event.pushId) return command;
  const { transmittedAtMs, retriedByTts, nack, removal } = command.push;
  if (event.type === 'removing') {
    const inQueue = command.state !== 'received' && (transmittedAtMs === undefined || retriedByTts);
    return inQueue ? withPush(command, { removal: event.removal, absentSinceMs: undefined }) : command;
  }
  if (event.type === 'removalEnded')
    return removal
      ? withPush(command, { removal: { ...removal, done: event.done, busyUntilMs: nowMs } })
      : command;
  if (command.state === 'received') {
    // TTS's answer took so long to reach the ledger that the push had been given up as lost.
    const revives = event.result === 'queued' && transmittedAtMs === undefined && !nack && !removal;
    return revives ? arrived(pushing(command, command.push), nowMs) : command;
  }
  if (command.state !== 'pushing') return command;
  if (event.result === 'published') return withPush(command, { published: true, busyUntilMs: nowMs });
  const queued = arrived(command, nowMs);
  if (event.result === 'handedOver') return ended(queued, nowMs, 'queued', HANDED_OVER);
  return event.verified ? queued : { ...queued, state: 'queued', unverifiedUntilMs: nowMs + VERIFYING_MS };
}

/** The wait may be long, so a message of unknown lifetime is handed over before a hub would usually expire it. */
function deferred(command: WaitingCommand, behind: string, nowMs: number): Command {
  let { hubMessage } = command;
  if (hubMessage?.whenEnds === 'handOver' && nowMs < (hubMessage.mayExpireAtMs ?? 0)) {
    const endsAtMs = (hubMessage.mayExpireAtMs ?? 0) - SETTLE_MARGIN_MS[hubMessage.via];
    hubMessage = { ...hubMessage, endsAtMs: Math.min(hubMessage.endsAtMs, endsAtMs) };
  }
  return noted(
    { ...accepted(command), hubMessage, queuedIn: 'ledger' },
    nowMs,
    'waiting',
    `behind ${behind}`,
  );
}

function afterWaitingEvent(command: WaitingCommand, event: WaitingEvent, nowMs: number): Command {
  if (event.type === 'deferred') return isAccepted(command) ? command : deferred(command, event.other, nowMs);
  if (event.type === 'gap')
    return noted({ ...command, gapUntilMs: event.untilMs }, nowMs, 'waiting', 'for an earlier message');
  if (event.type === 'pushing') {
    const { pushId: id, busyUntilMs, lastFrame, replaces } = event;
    const next = pushing({ ...command, replaces, notBeforeMs: undefined }, { id, busyUntilMs, lastFrame });
    return noted(next, nowMs, 'pushing');
  }
  const spared = event.type === 'cancel' && (isAccepted(command) || mayHaveArrived(command));
  return spared ? command : ended(command, nowMs, event.as ?? 'failed', event.reason);
}

function afterEvent(command: Command, event: Event, nowMs: number): Command {
  switch (event.type) {
    case 'tick':
      return command;
    case 'queued':
    case 'sent':
    case 'ack':
    case 'nack':
    case 'failed':
      return afterDownlinkEvent(command, event, nowMs);
    case 'redelivered':
    case 'settled':
    case 'lockLost':
    case 'refetched':
      return afterHubEvent(command, event, nowMs);
    case 'pushed':
    case 'pushFailed':
    case 'removing':
    case 'removalEnded':
      return afterPushEvent(command, event, nowMs);
    case 'deferred':
    case 'gap':
    case 'pushing':
    case 'refuse':
    case 'cancel':
      return command.state === 'received' ? afterWaitingEvent(command, event, nowMs) : command;
    case 'checked':
      return afterQueueCheck(command, event, nowMs);
    case 'duplicate':
      return mayBeDuplicate(command) ? asDuplicate(command, nowMs, event.other) : command;
    case 'outranked':
      if (!isOpen(command)) return command;
      return { ...command, lastAttempt: `the command ${event.other} has a higher priority` };
    case 'withdraw':
      return isOpen(command) ? withdrawing(command, nowMs, event.as, event.reason) : command;
    case 'deviceRemoved':
      if (command.state === 'received') return ended(command, nowMs, 'failed', DELETED);
      return isOpen(command) ? ended(command, nowMs, 'unknown', doubt('device_not_found')) : command;
    case 'replacedMarked':
      return command.replaces ? { ...command, replaces: undefined } : command;
    case 'reporting':
      if (isOpen(command) || command.report === 'done') return command;
      return { ...command, report: { claimedAtMs: nowMs } };
    case 'reported': {
      const next = event.settled ? afterHubEvent(command, event.settled, nowMs) : command;
      const isLatest = !isOpen(next) && event.corrections === next.corrections;
      return isLatest ? { ...next, report: 'done', unreported: undefined } : next;
    }
  }
}

/** A command's life. Events may come late, twice and in any order. Gives `command` itself when nothing changes. */
export function transition(command: Command, event: Event, nowMs: number): Command {
  // An expiry counts before a command moves on, but an event from TTS counts before an expiry.
  const before = event.type === 'pushing' || event.type === 'deferred' ? age(command, nowMs) : command;
  return age(afterEvent(before, event, nowMs), nowMs);
}
