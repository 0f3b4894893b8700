import type { Reason } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { PushResult } from '../../systems/tts/network';
import { age } from './age';
import { type BadEnd, type Command, isAccepted, isOpen, mayHaveArrived, type Removal } from './command';
import { mayBeDuplicate } from './duplicates';
import { type Delivery, type HubMessage, SETTLE_MARGIN_MS } from './hub-message';
import { doubt, type Look, looked } from './look';
import { heard, type News } from './news';
import { mayHaveLeftHub } from './sequence';
import { accepted, arrived, ended, noted, takenBack, withdrawing, withPush } from './steps';

export interface Settled {
  type: 'settled' | 'lockLost';
  lockToken: string;
  settlement: Settlement;
}

type HubEvent =
  | { type: 'redelivered'; delivery: Delivery }
  | Settled
  /** The hub's queue has been read again, and whatever it still has is in the ledger. */
  | { type: 'refetched' };

type PushEvent = { pushId: string } & (
  | { type: 'pushed'; result: PushResult; verified: boolean }
  /** Whether it arrived: certainly not, not by TTS's own word, or perhaps. */
  | { type: 'pushFailed'; arrival: 'no' | 'denied' | 'perhaps'; reason: Reason; notBeforeMs: number }
  | { type: 'removing'; removal: Removal }
  | { type: 'removalEnded'; done: boolean }
);

export type Event =
  | News
  | HubEvent
  | PushEvent
  | ({ type: 'looked' } & Look)
  /** Only time has passed. */
  | { type: 'tick' }
  /** `other` is the command that it waits behind, repeats, or gives up its further attempts for. */
  | { type: 'deferred' | 'duplicate' | 'outranked'; other: string }
  | { type: 'gap'; untilMs: number }
  | { type: 'pushing'; pushId: string; busyUntilMs: number; replaces?: string[]; lastFrame?: string }
  /** Only if it is waiting in the ledger. `cancel` spares one that has been accepted, too. */
  | { type: 'refuse' | 'cancel'; as?: BadEnd; reason: Reason }
  | { type: 'withdraw'; as: BadEnd; reason: Reason }
  | { type: 'deviceRemoved' | 'replacedMarked' | 'reporting' }
  /** With what became of its message, which saves a write. */
  | { type: 'reported'; corrections: number | undefined; settled?: Settled };

/** TTS publishes the event of an empty frame before it answers the push. */
const VERIFYING_MS = 3 * SECOND_MS;

const HANDED_OVER: Reason = {
  code: 'handed_over',
  message: "it was handed to the gateway's broker; the gateway does not report what becomes of a downlink",
};

function afterHubEvent(command: Command, message: HubMessage, event: HubEvent, nowMs: number): Command {
  const changed = (changes: Partial<HubMessage>): Command => ({
    ...command,
    hubMessage: { ...message, ...changes },
  });
  if (event.type === 'refetched') {
    const reason = {
      code: 'hub_expired',
      message: 'the message expired in the hub before it could be pushed',
    };
    if (command.state === 'received' && mayHaveLeftHub(command, nowMs))
      return ended(command, nowMs, 'expired', reason);
    return { ...changed({ earlierLockedUntilMs: undefined }), gapUntilMs: undefined };
  }
  if (event.type === 'redelivered') {
    const { lockToken, via, earlierLockedUntilMs } = event.delivery;
    // A redelivery proves that any settlement was lost. The hub's count has been seen to stay 0.
    const count = Math.max(message.count + 1, event.delivery.count);
    // Our own polls bring it again, and must not prolong its wait. A link that was lost again does.
    const relinked = via === 'amqp' && earlierLockedUntilMs !== undefined && { earlierLockedUntilMs };
    return changed({ lockToken, via, count, lockedAtMs: nowMs, settled: undefined, ...relinked });
  }
  if (message.lockToken !== event.lockToken) return command;
  if (event.type === 'lockLost') return changed({ lockedAtMs: undefined });
  return message.settled
    ? command
    : noted(changed({ settled: event.settlement }), nowMs, 'settled', event.settlement);
}

function afterPushEvent(command: Command, event: PushEvent, nowMs: number): Command {
  const { push, state } = command;
  if (
    event.type === 'pushFailed' &&
    isOpen(command) &&
    state === (push?.id === event.pushId ? 'pushing' : 'received')
  ) {
    const { reason, notBeforeMs, arrival } = event;
    const next = noted(
      { ...command, reason, notBeforeMs, refusals: command.refusals + 1 },
      nowMs,
      'push failed',
      reason.message,
    );
    // A write that was to record this push may still be on its way. The changed row keeps it from landing.
    if (state === 'received') return next;
    if (arrival === 'no') return takenBack(next);
    return withPush(next, { busyUntilMs: nowMs, refused: push?.refused === true || arrival === 'denied' });
  }
  if (!isOpen(command) || push?.id !== event.pushId) return command;
  if (event.type === 'removing') {
    const inQueue = !push.over && (push.transmittedAtMs === undefined || push.id === '');
    return inQueue ? withPush(command, { removal: event.removal, absentSinceMs: undefined }) : command;
  }
  if (event.type === 'removalEnded') {
    const removal = push.removal && { ...push.removal, done: event.done, busyUntilMs: nowMs };
    return removal ? withPush(command, { removal }) : command;
  }
  if (
    event.type === 'pushed' &&
    push.over &&
    push.transmittedAtMs === undefined &&
    !push.nack &&
    !push.removal
  ) {
    // Its answer was so long on the way to the ledger that it had been given up as lost.
    return event.result === 'queued' ? arrived(withPush(command, { over: undefined }), nowMs) : command;
  }
  if (state !== 'pushing' || event.type === 'pushFailed') return command;
  if (event.result === 'published') return withPush(command, { published: true, busyUntilMs: nowMs });
  const queued = arrived(command, nowMs);
  if (event.result === 'handedOver') return ended(queued, nowMs, 'queued', HANDED_OVER);
  return event.verified ? queued : { ...queued, unverifiedUntilMs: nowMs + VERIFYING_MS };
}

/** Its wait may be long. A message of unknown lifetime is handed over before a hub would usually expire it. */
function deferred(command: Command, behind: string, nowMs: number): Command {
  let { hubMessage } = command;
  if (hubMessage?.whenEnds === 'handOver' && nowMs < (hubMessage.mayExpireAtMs ?? 0)) {
    const endsAtMs = (hubMessage.mayExpireAtMs ?? 0) - SETTLE_MARGIN_MS[hubMessage.via];
    hubMessage = { ...hubMessage, endsAtMs: Math.min(hubMessage.endsAtMs, endsAtMs) };
  }
  return noted({ ...accepted(command), hubMessage, deferred: true }, nowMs, 'waiting', `behind ${behind}`);
}

function react(command: Command, event: Event, nowMs: number): Command {
  const waits = isOpen(command) && command.state === 'received';
  switch (event.type) {
    case 'tick':
      return command;
    case 'queued':
    case 'sent':
    case 'ack':
    case 'nack':
    case 'failed':
      return heard(command, event, nowMs);
    case 'redelivered':
    case 'settled':
    case 'lockLost':
    case 'refetched':
      return command.hubMessage ? afterHubEvent(command, command.hubMessage, event, nowMs) : command;
    case 'pushed':
    case 'pushFailed':
    case 'removing':
    case 'removalEnded':
      return afterPushEvent(command, event, nowMs);
    case 'looked':
      return looked(command, event, nowMs);
    case 'deferred':
      return waits && !isAccepted(command) ? deferred(command, event.other, nowMs) : command;
    case 'duplicate': {
      if (!mayBeDuplicate(command)) return command;
      const reason = {
        code: 'duplicate',
        message: `it is the command ${event.other} again, and has its outcome`,
      };
      return {
        ...ended({ ...command, endedAtMs: undefined }, nowMs, 'withdrawn', reason),
        duplicateOf: event.other,
        reported: true,
      };
    }
    case 'outranked':
      return { ...command, lastAttempt: `the command ${event.other} has a higher priority` };
    case 'gap':
      return noted({ ...command, gapUntilMs: event.untilMs }, nowMs, 'waiting', 'for an earlier message');
    case 'pushing': {
      if (!waits) return command;
      const push = { id: event.pushId, busyUntilMs: event.busyUntilMs, lastFrame: event.lastFrame };
      const next = {
        ...command,
        push,
        replaces: event.replaces,
        notBeforeMs: undefined,
        gapUntilMs: undefined,
      };
      return noted({ ...next, state: 'pushing' }, nowMs, 'pushing');
    }
    case 'refuse':
    case 'cancel': {
      const spared = event.type === 'cancel' && (isAccepted(command) || mayHaveArrived(command));
      return waits && !spared ? ended(command, nowMs, event.as ?? 'failed', event.reason) : command;
    }
    case 'withdraw':
      return withdrawing(command, nowMs, event.as, event.reason);
    case 'deviceRemoved':
      return waits
        ? ended(command, nowMs, 'failed', {
            code: 'device_not_found',
            message: 'the device has been deleted in TTS',
          })
        : ended(command, nowMs, 'unknown', doubt('device_not_found'));
    case 'replacedMarked':
      return command.replaces ? { ...command, replaces: undefined } : command;
    case 'reporting':
      return { ...command, reportingAtMs: nowMs, reporter: undefined };
    case 'reported': {
      const next = event.settled ? react(command, event.settled, nowMs) : command;
      return event.corrections === command.corrections
        ? { ...next, reported: true, unreported: undefined }
        : next;
    }
  }
}

/** A command's life. Events may come late, twice and in any order. Gives `command` itself when nothing changes. */
export function transition(command: Command, event: Event, nowMs: number): Command {
  // Time must have its say before a command moves on, but news from TTS counts before time does.
  const before = event.type === 'pushing' || event.type === 'deferred' ? age(command, nowMs) : command;
  return age(react(before, event, nowMs), nowMs);
}
