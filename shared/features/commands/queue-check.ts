import type { Reason } from '../../helpers/errors';
import { MINUTE_MS } from '../../helpers/time';
import type { RadioState } from '../../systems/tts/network';
import { type Command, isOpen, type PushedCommand, type Removal } from './command';
import { isPushOf } from './downlink';
import { isEmptyFrame, notHeard, queued, sent } from './downlink-event';
import { givesWayAtMs, retryAtMs } from './due';
import { predates, wasNotHeard, wasNotSent } from './proof';
import { ended, inDoubt, noted, takenBack, withPush, withRemovalAt } from './steps';

// Where downlink events are missing or not enough, TTS is asked. These rules say what its answer does to a command.

const CHECK_AGAIN_MS = 5 * MINUTE_MS;

export interface QueueCheck {
  pushId: string;
  /** Whether the device's queue has the push, and if so whether as an empty frame. */
  queue: 'has' | 'hasEmptyFrame' | 'lacks' | 'unreadable' | 'noDevice';
  /** Read after the queue. Absent where the Network Server cannot be asked. */
  radio?: RadioState;
  /** Since when a later command has been waiting for this one. */
  delaysSinceMs?: number;
  /** No nack was known when TTS was asked, so `radio` may be from before the uplink that caused the nack. */
  beforeNack?: boolean;
}

const DOUBTS = {
  push_unknown: 'the push got no answer and left no trace, so it may or may not have been sent',
  dropped:
    'TTS did not report it as queued. Over MQTT it drops a downlink silently when the device is unknown, ' +
    'the formatter fails, or the API key lacks RIGHT_APPLICATION_TRAFFIC_DOWN_WRITE. ' +
    'If the subscription was down meanwhile, it may have been sent all the same',
  no_news: 'TTS no longer has it, and its word on what became of it never came',
  rejoined:
    'the device joined again before it acknowledged, so it may have acted on the command and restarted',
  nack_inconclusive:
    'no acknowledgement came, but the one uplink that would carry it may have been lost or crossed, ' +
    'or is yet to come; the device may have acted on the command',
  nack_unverified:
    'it was nacked, and the Network Server could not be asked whether that proves it unheard; ' +
    'check that the API key has RIGHT_APPLICATION_DEVICES_READ',
  undecided: 'the device did not answer within commands.undecidedSeconds, and the next command was waiting',
  device_not_found: 'the device has been deleted in TTS, with no word on whether this had been sent',
  device_replaced:
    'the device has been replaced in TTS, with no word on whether this had been sent to the old one',
};

export const doubt = (code: keyof typeof DOUBTS): Reason => ({ code, message: DOUBTS[code] });

/** Giving a push up takes two checks, `graceMs` apart: events may be on their way, and a queue can seem empty. */
function afterGrace(command: PushedCommand, nowMs: number, givenUp: Command): Command {
  const { absentSinceMs } = command.push;
  if (absentSinceMs === undefined) return withPush(command, { absentSinceMs: nowMs });
  return nowMs < absentSinceMs + command.graceMs ? withPush(command, { seenAtMs: nowMs }) : givenUp;
}

/** On class C an attempt can hold the queue until TTS's timeout, so none begins once the next command has waited long. */
function givingWay(
  command: Command,
  { radio, delaysSinceMs = Infinity }: QueueCheck,
  nowMs: number,
): Command {
  if (!isOpen(command) || !command.downlink.confirmed || radio?.classA !== false) return command;
  if (nowMs < delaysSinceMs + command.undecidedMs / 2) return command;
  return { ...command, lastAttempt: command.lastAttempt ?? 'the next command was waiting' };
}

function afterNack(command: PushedCommand, { radio }: QueueCheck, nowMs: number): Command {
  if (radio && wasNotHeard(command, radio)) return notHeard(command, nowMs);
  const { session, uplink } = command.push.nack ?? {};
  const rejoined = radio && (radio.joining || (session !== undefined && radio.session !== session));
  const why = !radio ? 'nack_unverified' : rejoined ? 'rejoined' : 'nack_inconclusive';
  const next = inDoubt(command, nowMs, doubt(why));
  // The proof may yet come: with the next read, or with the nack event if only the failure event has come.
  const isEarly = !radio || (!rejoined && uplink === undefined);
  return isEarly && !isOpen(next) ? afterGrace(command, nowMs, next) : next;
}

/** The check leaves no doubt about the push. A command that is being withdrawn is taken out at `removeAtMs`. */
function accountedFor(command: PushedCommand, nowMs: number, removeAtMs: number): Command {
  const cleared = { absentSinceMs: undefined, suspect: undefined, removal: undefined };
  return withPush(withRemovalAt(command, removeAtMs), { ...cleared, seenAtMs: nowMs });
}

function stillQueued(command: PushedCommand, empty: boolean, nowMs: number): Command {
  const { push, graceMs } = command;
  // The queue was listed before a transmission that has since been reported.
  const stale = push.transmittedAtMs !== undefined && !push.retriedByTts;
  const next = stale ? command : { ...queued(command, nowMs, empty), state: 'queued' as const };
  // A removal that has not worked is tried again, but not at once.
  return accountedFor(next, nowMs, push.removal ? retryAtMs(command, nowMs, graceMs) : nowMs);
}

const leftAlone = (command: PushedCommand, nowMs: number): Command =>
  accountedFor(command, nowMs, retryAtMs(command, nowMs, CHECK_AGAIN_MS));

/** The downlink has been transmitted, and the device's next uplink acks or nacks it. On class C none may come. */
function undecided(command: PushedCommand, { radio, delaysSinceMs }: QueueCheck, nowMs: number): Command {
  const { withdrawal, push, expiresAtMs } = command;
  if (withdrawal && nowMs >= expiresAtMs)
    return ended(command, nowMs, push.retriedByTts ? 'unknown' : withdrawal.as, withdrawal.reason);
  const givesWay =
    delaysSinceMs !== undefined && nowMs >= givesWayAtMs(command, delaysSinceMs) && radio?.classA !== true;
  return givesWay ? ended(command, nowMs, 'unknown', doubt('undecided')) : leftAlone(command, nowMs);
}

/** A downlink can be transmitted between the listing and the call that empties the queue. */
function afterRemoval(command: PushedCommand, removal: Removal, check: QueueCheck, nowMs: number): Command {
  const [{ listed, done, lastFrame }, { queue, radio }] = [removal, check];
  const isProven =
    listed && queue === 'lacks' && radio && lastFrame !== undefined && wasNotSent(command, radio, lastFrame);
  // An empty frame has failed whether or not it was transmitted.
  const next =
    isProven || isEmptyFrame(command)
      ? noted(takenBack(command), nowMs, 'taken out of the TTS queue')
      : inDoubt(command, nowMs, doubt('no_news'));
  return isProven && done ? next : afterGrace(command, nowMs, next);
}

/** TTS said that it had not taken the push. That can be untrue, if a call inside TTS timed out. */
function isTrulyRefused(command: PushedCommand, { queue, radio }: QueueCheck): boolean {
  const { refused, lastFrame } = command.push;
  const mayHaveGone = radio && lastFrame !== undefined && !wasNotSent(command, radio, lastFrame);
  return command.state === 'pushing' && refused === true && queue === 'lacks' && !mayHaveGone;
}

function afterCheckOfPush(command: PushedCommand, check: QueueCheck, nowMs: number): Command {
  const [{ push, state }, { queue, radio }] = [command, check];
  if (push.nack)
    return check.beforeNack ? command : givingWay(afterNack(command, check, nowMs), check, nowMs);
  if (queue === 'has' || queue === 'hasEmptyFrame')
    return givingWay(stillQueued(command, queue !== 'has', nowMs), check, nowMs);
  if (isPushOf(command, radio?.inFlight)) {
    const next = sent(command, nowMs, false);
    return isOpen(next) ? undecided(next, check, nowMs) : next;
  }
  if (isTrulyRefused(command, check)) return takenBack(command);
  if (radio && predates(command, radio)) return ended(command, nowMs, 'unknown', doubt('device_replaced'));
  if (queue === 'noDevice') return ended(command, nowMs, 'unknown', doubt('device_not_found'));
  if (push.removal) return afterRemoval(command, push.removal, check, nowMs);
  if (state === 'sent' && !radio) return undecided(command, check, nowMs);
  const mayWait = state === 'queued' && nowMs < command.expiresAtMs;
  if (mayWait && queue === 'unreadable') return leftAlone(withPush(command, { unlisted: true }), nowMs);
  const why = state !== 'pushing' ? 'no_news' : push.published ? 'dropped' : 'push_unknown';
  return afterGrace(command, nowMs, inDoubt(command, nowMs, doubt(why)));
}

export function afterQueueCheck(command: Command, check: QueueCheck, nowMs: number): Command {
  if (command.push?.id !== check.pushId || command.state === 'received') return command;
  if (isOpen(command)) return afterCheckOfPush(command, check, nowMs);
  // The sender has been told the outcome. All that is left is to get the downlink out of the queue.
  if (command.withdrawal?.dueAtMs === undefined) return command;
  return withRemovalAt(command, check.queue.startsWith('has') ? nowMs + CHECK_AGAIN_MS : undefined);
}
