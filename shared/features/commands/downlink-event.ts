import type { Reason } from '../../helpers/errors';
import {
  type ArrivedCommand,
  type Command,
  type EndedCommand,
  hasPush,
  isBadEnd,
  isOpen,
  type Push,
  type PushedCommand,
} from './command';
import { needsFormatter } from './downlink';
import {
  arrived,
  corrected,
  ended,
  hasAttemptsLeft,
  noted,
  pushing,
  takenBack,
  transmitted,
  withdrawing,
  withPush,
  withRemovalAt,
} from './steps';

// What TTS's downlink events do to a command. They come late, twice, in any order, or not at all.

/** `pushId` says which push the event is about. */
export type DownlinkEvent = { pushId: string; base64?: string } & (
  | { type: 'queued'; empty: boolean }
  | { type: 'sent'; empty: boolean; atMs?: number }
  | { type: 'ack' }
  | { type: 'nack'; attempt?: number; session?: string; uplink?: string }
  | { type: 'failed'; reason: Reason; temporary?: boolean; session?: string }
);

export const EMPTY_FRAME: Reason = {
  code: 'empty_frame',
  message:
    'TTS made an empty frame of the payload: the device has no downlink formatter, ' +
    'or the formatter found nothing to encode (Cayenne LPP needs numbers named value_N)',
};

const NO_ACK: Reason = { code: 'max_retries_reached', message: 'the device acknowledged no attempt' };

const lostItsPayload = ({ downlink }: Command, empty: boolean): boolean =>
  empty && downlink !== undefined && needsFormatter(downlink);

export const isEmptyFrame = ({ withdrawal }: Command): boolean =>
  withdrawal?.reason.code === EMPTY_FRAME.code;

export function queued(command: PushedCommand, nowMs: number, empty: boolean): ArrivedCommand {
  let next = arrived(command, nowMs);
  if (next.unverifiedUntilMs !== undefined) next = { ...next, unverifiedUntilMs: undefined };
  return lostItsPayload(command, empty) ? withdrawing(next, nowMs, 'failed', EMPTY_FRAME) : next;
}

export function sent(command: PushedCommand, nowMs: number, empty: boolean): ArrivedCommand | EndedCommand {
  const next = transmitted(queued(command, nowMs, empty), nowMs);
  if (isEmptyFrame(next)) return ended(next, nowMs, 'failed', EMPTY_FRAME);
  if (!command.downlink.confirmed) return ended(next, nowMs, 'sent');
  if (next.state === 'sent') return next;
  const inFlight = { ...next, state: 'sent', unverifiedUntilMs: undefined } as const;
  const detail = next.attempts > 0 ? `attempt ${next.attempts + 1}` : undefined;
  return noted(withPush(inFlight, { absentSinceMs: undefined }), nowMs, 'sent', detail);
}

/** The device has not heard the latest push. */
export function notHeard(command: PushedCommand, nowMs: number): Command {
  const next = { ...takenBack(command), attempts: command.attempts + 1 };
  return (command.withdrawal ?? hasAttemptsLeft(command)) ? next : ended(next, nowMs, 'failed', NO_ACK);
}

/** A downlink that the device has heard may be nacked too, so a queue check must tell the two cases apart. */
function nacked(command: PushedCommand, nowMs: number, nack: NonNullable<Push['nack']>): Command {
  const known = command.push.nack;
  const { session = nack.session, uplink = nack.uplink } = known ?? {};
  if (known && known.session === session && known.uplink === uplink) return command;
  let next = sent(withPush(command, { nack: { session, uplink }, absentSinceMs: undefined }), nowMs, false);
  if (!isOpen(next)) return next;
  next = noted(next, nowMs, 'nack', `attempt ${next.attempts + 1}`);
  return next.push.gatewayRefused ? notHeard(next, nowMs) : next;
}

/** After a nack, TTS has queued the downlink again by itself. */
function requeued(command: PushedCommand, nowMs: number, attempt = 2): Command {
  const transmissions = Math.max(command.transmissions, attempt - 1);
  const next = withRemovalAt({ ...arrived(command, nowMs), state: 'queued', transmissions }, nowMs);
  return noted(withPush(next, { transmittedAtMs: nowMs }), nowMs, 'nack', `attempt ${attempt - 1}`);
}

function failed(command: PushedCommand, nowMs: number, event: DownlinkEvent & { type: 'failed' }): Command {
  const { reason, temporary, session } = event;
  const { state, push, downlink } = command;
  if (temporary) return withPush(command, state === 'pushing' ? { refused: true } : { suspect: true });
  if (reason.code === NO_ACK.code && !push.retriedByTts) return nacked(command, nowMs, { session });
  if (reason.code === NO_ACK.code)
    return ended({ ...command, transmissions: downlink.maxAttempts ?? 8 }, nowMs, 'failed', reason);
  if (reason.code !== 'transmission' || !downlink.confirmed) return ended(command, nowMs, 'failed', reason);
  // A confirmed downlink that a gateway refused stays in flight, and is nacked.
  const next = withPush(arrived(command, nowMs), { gatewayRefused: !push.retriedByTts });
  return noted(next, nowMs, 'gateway refused', reason.message);
}

/** A sender whose message is rejected must hear why, even if a correction comes before that report. */
function keepingUnreported<C extends EndedCommand>(command: C): C {
  const { state, reason, endedAtMs, transmissions, corrections, hubMessage, report, unreported } = command;
  const rejects = isBadEnd(state) || hubMessage?.whenEnds === 'withdraw';
  if (!hubMessage || !rejects || report === 'done' || unreported) return command;
  return { ...command, unreported: { state, reason, endedAtMs, transmissions, corrections } };
}

/** An event can show that the device has the command after all, whatever the sender was told. */
function afterTheEnd(command: EndedCommand & { push: Push }, nowMs: number, event: DownlinkEvent): Command {
  const { downlink, push } = command;
  const isLatest = event.pushId === push.id;
  if (event.type === 'nack' && isLatest && push.retriedByTts && command.state !== 'acked')
    return withRemovalAt(command, nowMs);
  if (command.state === 'acked' || command.state === 'sent' || isEmptyFrame(command)) return command;
  const success = downlink?.confirmed ? 'acked' : 'sent';
  const succeeds =
    success === 'acked'
      ? event.type === 'ack'
      : event.type === 'sent' && !lostItsPayload(command, event.empty);
  if (succeeds) return corrected(transmitted(keepingUnreported(command), nowMs), nowMs, success);
  if (!isLatest) return command;
  const counted = event.type === 'sent' && isBadEnd(command.state) ? transmitted(command, nowMs) : command;
  if (counted !== command) return corrected(counted, nowMs, command.state, command.reason);
  const neverSent = event.type === 'failed' && !event.temporary && event.reason.code !== NO_ACK.code;
  const endsDoubt = neverSent && command.state === 'unknown' && !command.unseen;
  return endsDoubt ? corrected(command, nowMs, 'failed', event.reason) : command;
}

function withEncoded(command: PushedCommand, { base64 }: DownlinkEvent): PushedCommand {
  const isNew = base64 && base64 !== command.encoded && command.downlink.payload.kind === 'decoded';
  return isNew ? { ...command, encoded: base64 } : command;
}

function withLateness(command: Command, event: DownlinkEvent): Command {
  const isLate = event.type === 'sent' && (event.atMs ?? 0) > (command.deadlineMs ?? Infinity);
  return isLate && !command.late ? { ...command, late: true } : command;
}

export function afterDownlinkEvent(given: Command, event: DownlinkEvent, nowMs: number): Command {
  const command = withLateness(given, event);
  if (!hasPush(command)) return command;
  if (command.endedAtMs !== undefined) return afterTheEnd(command, nowMs, event);
  const { push } = command;
  if (event.pushId !== push.id) {
    const transmissions = Math.max(1, command.transmissions);
    return event.type === 'ack' ? { ...command, ackedEarlier: true, transmissions } : command;
  }
  // A push that was given up as lost, or as taken out, may yet prove to have been transmitted.
  const revives =
    event.type === 'ack' || (event.type === 'sent' && push.transmittedAtMs === undefined && !push.nack);
  if (command.state === 'received' && !revives) return command;
  const current = withEncoded(command.state === 'received' ? pushing(command, push) : command, event);
  switch (event.type) {
    case 'queued':
      return queued(current, nowMs, event.empty);
    case 'sent':
      return sent(current, nowMs, event.empty);
    case 'ack':
      return ended(transmitted(arrived(current, nowMs), nowMs), nowMs, 'acked');
    case 'nack':
      return push.retriedByTts ? requeued(current, nowMs, event.attempt) : nacked(current, nowMs, event);
    case 'failed':
      return failed(current, nowMs, event);
  }
}
