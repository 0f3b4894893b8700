import type { Reason } from '../../helpers/errors';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { PushResult } from '../../systems/tts/network';
import { age } from './age';
import type { BadEnd, Command, Delivery, Push } from './command';
import { needsFormatter } from './downlink';
import { arrived, ended, noted } from './steps';
import { leftQueue, replaced, withdrawn } from './withdrawal';

export type Event =
  /** Only time has passed. */
  | { type: 'tick' }
  | { type: 'redelivered'; delivery: Delivery }
  | { type: 'settled' | 'lockLost'; lockToken: string; settlement: Settlement }
  | { type: 'pushing'; push: Push }
  | { type: 'pushed'; count: number; result: PushResult; verified: boolean }
  /** `certain`: the push did not arrive. Otherwise it may have. */
  | { type: 'pushFailed'; count: number; certain: boolean; reason: Reason; notBeforeMs: number }
  /** The queue was read, or could not be, and it was not seen there. */
  | { type: 'absent'; count: number; blind: boolean }
  | { type: 'queued' | 'sent'; empty: boolean }
  | { type: 'ack' }
  | { type: 'nack'; attempt?: number }
  | { type: 'failed'; reason: Reason }
  /** Only if it has not been pushed. */
  | { type: 'cancel'; reason: Reason }
  | { type: 'withdraw'; as: BadEnd; reason: Reason }
  | { type: 'removed' | 'notInQueue' }
  | { type: 'replaced'; by: string }
  | { type: 'replacedMarked' | 'reporting' | 'reported' };

const EMPTY_FRAME: Reason = {
  code: 'empty_frame',
  message:
    'TTS made an empty frame of the payload: the device has no downlink formatter, ' +
    'or the formatter found nothing to encode (Cayenne LPP needs numbers named value_N)',
};

function seen(command: Command, nowMs: number, type: 'queued' | 'sent', empty: boolean): Command {
  if (command.endedAtMs !== undefined || !command.downlink) return command;
  let next = arrived(command, nowMs);
  if (empty && needsFormatter(command.downlink)) {
    const withdrawal = { as: 'failed', reason: EMPTY_FRAME, dueAtMs: nowMs } as const;
    return { ...ended(next, nowMs, 'failed', EMPTY_FRAME), withdrawal };
  }
  if (next.unverifiedUntilMs !== undefined) next = { ...next, unverifiedUntilMs: undefined };
  if (type === 'queued') return next;
  if (!command.downlink.confirmed) return ended(next, nowMs, 'sent');
  return next.state === 'sent' ? next : noted({ ...next, state: 'sent' }, nowMs, 'sent');
}

/** TTS queues a nacked downlink again by itself, so a nack means wait. One that we want gone is back within reach. */
function nacked(command: Command, nowMs: number, attempt: number | undefined): Command {
  let next = seen(command, nowMs, 'sent', false);
  if (next.endedAtMs === undefined)
    next = noted(next, nowMs, 'nack', attempt ? `attempt ${attempt - 1}` : undefined);
  const unwanted = next.withdrawal && next.state !== 'acked';
  return unwanted && next.withdrawal ? { ...next, withdrawal: { ...next.withdrawal, dueAtMs: nowMs } } : next;
}

function pushed(command: Command, nowMs: number, push: Push, result: PushResult, verified: boolean): Command {
  if (result === 'published') return { ...command, push: { ...push, published: true, busyUntilMs: nowMs } };
  const queued = arrived(command, nowMs);
  if (result === 'queued') return verified ? queued : { ...queued, unverifiedUntilMs: nowMs + push.graceMs };
  const message =
    "it was handed to the gateway's broker; the gateway does not report what becomes of a downlink";
  return ended(queued, nowMs, 'queued', { code: 'handed_over', message });
}

/** It takes two looks, a grace apart, to call a push lost: its events may be on their way. */
function absent(command: Command, nowMs: number, push: Push, blind: boolean): Command {
  if (push.absentSinceMs === undefined) return { ...command, push: { ...push, absentSinceMs: nowMs } };
  if (nowMs < push.absentSinceMs + push.graceMs) return command;
  if (push.published) {
    const message =
      'TTS did not report it as queued. Over MQTT it drops a downlink silently when the device is unknown, ' +
      'the formatter fails, or the API key lacks RIGHT_APPLICATION_TRAFFIC_DOWN_WRITE. ' +
      'If the subscription was down meanwhile, it may have been sent all the same';
    return ended(command, nowMs, 'failed', { code: 'dropped', message });
  }
  if (!blind) return noted({ ...command, state: 'received', inDoubt: true }, nowMs, 'push lost');
  const message =
    'the answer to the push was lost and the queue cannot be read, so it may or may not be sent';
  return ended(command, nowMs, 'failed', { code: 'push_unknown', message });
}

function react(command: Command, event: Event, nowMs: number): Command {
  const { hold, push } = command;
  const open = command.endedAtMs === undefined;
  const current = open && command.state === 'pushing' && 'count' in event && push?.count === event.count;
  switch (event.type) {
    case 'tick':
      return command;
    case 'redelivered': {
      if (!hold) return command;
      // A redelivery proves that any settlement was lost. The hub's count has been seen to stay 0.
      const count = Math.max(hold.count + 1, event.delivery.count);
      return {
        ...command,
        hold: { ...hold, ...event.delivery, count, lockedAtMs: nowMs, settled: undefined },
      };
    }
    case 'settled':
      if (hold?.lockToken !== event.lockToken || hold.settled) return command;
      return noted(
        { ...command, hold: { ...hold, settled: event.settlement } },
        nowMs,
        'settled',
        event.settlement,
      );
    case 'lockLost':
      return hold?.lockToken === event.lockToken
        ? { ...command, hold: { ...hold, lockedAtMs: undefined } }
        : command;
    case 'pushing':
      if (!open || command.state !== 'received' || event.push.count !== (push?.count ?? 0) + 1)
        return command;
      return noted(
        { ...command, state: 'pushing', push: event.push, notBeforeMs: undefined },
        nowMs,
        'pushing',
      );
    case 'pushed':
      if (current) return pushed(command, nowMs, push, event.result, event.verified);
      return event.result === 'queued' ? arrived(command, nowMs) : command;
    case 'pushFailed': {
      if (!current) return command;
      const { reason, notBeforeMs, certain } = event;
      const next = noted({ ...command, reason, notBeforeMs }, nowMs, 'push failed', reason.message);
      return certain ? { ...next, state: 'received' } : { ...next, push: { ...push, busyUntilMs: nowMs } };
    }
    case 'absent':
      return current ? absent(command, nowMs, push, event.blind) : command;
    case 'queued':
    case 'sent':
      return seen(command, nowMs, event.type, event.empty);
    case 'ack':
      return ended(arrived(command, nowMs), nowMs, 'acked');
    case 'nack':
      return nacked(command, nowMs, event.attempt);
    case 'failed':
      // A confirmed downlink that a gateway refused stays pending, and is nacked and sent again.
      if (open && event.reason.code === 'transmission' && command.downlink?.confirmed) {
        return noted(arrived(command, nowMs), nowMs, 'gateway refused', event.reason.message);
      }
      return ended(command, nowMs, 'failed', event.reason);
    case 'cancel':
      return command.state === 'received' ? ended(command, nowMs, 'failed', event.reason) : command;
    case 'withdraw':
      return withdrawn(command, nowMs, event.as, event.reason);
    case 'removed':
    case 'notInQueue':
      return leftQueue(command, nowMs, event.type === 'removed');
    case 'replaced':
      return replaced(command, nowMs, event.by);
    case 'replacedMarked':
      return push?.replaces ? { ...command, push: { ...push, replaces: undefined } } : command;
    case 'reporting':
      return { ...command, reportingAtMs: nowMs };
    case 'reported':
      return { ...command, reported: true };
  }
}

/** A command's life. Events may come late, twice and in any order. Gives `command` itself when nothing changes. */
export function transition(command: Command, event: Event, nowMs: number): Command {
  // Time must have its say before a push, but news from TTS counts before time does.
  const before = event.type === 'pushing' ? age(command, nowMs) : command;
  return age(react(before, event, nowMs), nowMs);
}
