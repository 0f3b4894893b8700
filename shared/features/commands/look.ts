import type { Reason } from '../../helpers/errors';
import { MINUTE_MS } from '../../helpers/time';
import type { RadioState } from '../../systems/tts/network';
import { type Command, isOpen, type Push, type Removal } from './command';
import { isPushOf } from './correlation';
import { retryAtMs } from './deadline';
import { givesWayAtMs } from './due';
import { isEmptyFrame, notHeard, queued, sent } from './news';
import { wasNotHeard, wasNotSent } from './proof';
import { predates } from './registration';
import { ended, inDoubt, noted, takenBack, withPush } from './steps';

// Where events are missing or not enough, TTS is asked. These are the rules for what it shows.

const LOOK_AGAIN_MS = 5 * MINUTE_MS;

export interface Look {
  pushId: string;
  /** Whether the device's queue has the push, and if so whether as an empty frame. */
  queue: 'has' | 'hasEmptyFrame' | 'lacks' | 'unreadable' | 'noDevice';
  /** Read after the queue. Absent where the Network Server cannot be asked. */
  radio?: RadioState;
  /** Since when a later command has been waiting for this one. */
  delaysSinceMs?: number;
  /** No nack was known when TTS was asked, so `radio` may be from before the uplink that decided it. */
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

/** It takes two looks, a grace apart, to give a push up: its events may be on their way, and a list can look empty. */
function afterGrace(command: Command, push: Push, nowMs: number, decide: () => Command): Command {
  if (push.absentSinceMs === undefined) return withPush(command, { absentSinceMs: nowMs });
  return nowMs < push.absentSinceMs + command.graceMs ? withPush(command, { seenAtMs: nowMs }) : decide();
}

/** On class C a further attempt can hold the queue until TTS's timeout, so none begins late in the next one's wait. */
function givingWay(command: Command, { radio, delaysSinceMs = Infinity }: Look, nowMs: number): Command {
  const isLate = radio?.classA === false && nowMs >= delaysSinceMs + command.undecidedMs / 2;
  const applies = isLate && isOpen(command) && command.downlink?.confirmed;
  return applies
    ? { ...command, lastAttempt: command.lastAttempt ?? 'the next command was waiting' }
    : command;
}

function afterNackLook(command: Command, push: Push, { radio }: Look, nowMs: number): Command {
  if (radio && wasNotHeard(command, radio)) return notHeard(command, nowMs);
  const { session, uplink } = push.nack ?? {};
  const rejoined = radio && (radio.joining || (session !== undefined && radio.session !== session));
  const why = !radio ? 'nack_unverified' : rejoined ? 'rejoined' : 'nack_inconclusive';
  const next = inDoubt(command, nowMs, doubt(why));
  // The proof may yet come: with the next read, or with the nack itself where only its failure has been reported.
  const isEarly = !radio || (!rejoined && uplink === undefined);
  return isEarly && !isOpen(next) ? afterGrace(command, push, nowMs, () => next) : next;
}

function stillQueued(command: Command, push: Push, empty: boolean, nowMs: number): Command {
  // The list was read before a transmission that has since been reported.
  const stale = push.transmittedAtMs !== undefined && push.id !== '';
  const next = stale ? command : { ...queued(command, nowMs, empty), state: 'queued' as const };
  const { withdrawal } = next;
  // A removal that has not worked is tried again, but not at once.
  const dueAtMs = push.removal ? retryAtMs(command, nowMs, command.graceMs) : nowMs;
  return explained({ ...next, withdrawal: withdrawal && { ...withdrawal, dueAtMs } }, nowMs);
}

function explained(command: Command, nowMs: number): Command {
  return withPush(command, {
    seenAtMs: nowMs,
    absentSinceMs: undefined,
    suspect: undefined,
    removal: undefined,
  });
}

/** Nothing can be done about it now. */
function leftAlone(command: Command, nowMs: number): Command {
  const { withdrawal } = command;
  const later = withdrawal && { ...withdrawal, dueAtMs: retryAtMs(command, nowMs, LOOK_AGAIN_MS) };
  return explained({ ...command, withdrawal: later }, nowMs);
}

/** It has been on the air, and the device's next uplink decides it. A class C device may never send one. */
function undecided(command: Command, { radio, delaysSinceMs }: Look, nowMs: number): Command {
  const { withdrawal, push, expiresAtMs } = command;
  if (withdrawal && nowMs >= expiresAtMs) {
    // In format 1, TTS would queue it again after a nack.
    return ended(command, nowMs, push?.id === '' ? 'unknown' : withdrawal.as, withdrawal.reason);
  }
  const givesWay =
    delaysSinceMs !== undefined && nowMs >= givesWayAtMs(command, delaysSinceMs) && radio?.classA !== true;
  return givesWay ? ended(command, nowMs, 'unknown', doubt('undecided')) : leftAlone(command, nowMs);
}

/** A downlink can go out between the list and the call that empties the queue. */
function afterRemoval(
  command: Command,
  push: Push,
  removal: Removal,
  { queue, radio }: Look,
  nowMs: number,
): Command {
  const { listed, done, lastFrame } = removal;
  const isProven =
    listed && queue === 'lacks' && radio && lastFrame !== undefined && wasNotSent(command, radio, lastFrame);
  // An empty frame has failed whether or not it went out.
  const next =
    isProven || isEmptyFrame(command)
      ? noted(takenBack(command), nowMs, 'taken out of the TTS queue')
      : inDoubt(command, nowMs, doubt('no_news'));
  return isProven && done ? next : afterGrace(command, push, nowMs, () => next);
}

/** TTS said that it had not taken the push. It may be wrong, if a call inside it timed out. */
function isTrulyRefused(command: Command, { refused, lastFrame }: Push, { queue, radio }: Look): boolean {
  const mayHaveGone = radio && lastFrame !== undefined && !wasNotSent(command, radio, lastFrame);
  return command.state === 'pushing' && refused === true && queue === 'lacks' && !mayHaveGone;
}

function afterOpenLook(command: Command, push: Push, look: Look, nowMs: number): Command {
  const { queue, radio } = look;
  if (push.nack)
    return look.beforeNack ? command : givingWay(afterNackLook(command, push, look, nowMs), look, nowMs);
  if (queue === 'has' || queue === 'hasEmptyFrame')
    return givingWay(stillQueued(command, push, queue !== 'has', nowMs), look, nowMs);
  if (isPushOf(command, radio?.inFlight)) {
    const next = sent(command, nowMs, false);
    return isOpen(next) ? undecided(next, look, nowMs) : next;
  }
  if (isTrulyRefused(command, push, look)) return takenBack(command);
  if (radio && predates(command, radio)) return ended(command, nowMs, 'unknown', doubt('device_replaced'));
  if (queue === 'noDevice') return ended(command, nowMs, 'unknown', doubt('device_not_found'));
  if (push.removal) return afterRemoval(command, push, push.removal, look, nowMs);
  if (command.state === 'sent' && !radio) return undecided(command, look, nowMs);
  const mayWait = command.state === 'queued' && nowMs < command.expiresAtMs;
  if (mayWait && queue === 'unreadable') return leftAlone(withPush(command, { unlisted: true }), nowMs);
  const why = command.state !== 'pushing' ? 'no_news' : push.published ? 'dropped' : 'push_unknown';
  return afterGrace(command, push, nowMs, () => inDoubt(command, nowMs, doubt(why)));
}

export function looked(command: Command, look: Look, nowMs: number): Command {
  const { push, withdrawal } = command;
  if (push?.id !== look.pushId) return command;
  if (isOpen(command)) return push.over ? command : afterOpenLook(command, push, look, nowMs);
  // Its sender has been told. All that is left is to see it out of the queue.
  if (withdrawal?.dueAtMs === undefined) return command;
  const dueAtMs = look.queue.startsWith('has') ? nowMs + LOOK_AGAIN_MS : undefined;
  return { ...command, withdrawal: { ...withdrawal, dueAtMs } };
}
