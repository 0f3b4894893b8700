import type { Reason } from '../../helpers/errors';
import { type Command, isBadEnd, isOpen, type Push } from './command';
import { needsFormatter } from './downlink';
import {
  arrived,
  corrected,
  ended,
  hasAttemptsLeft,
  keepingUnreported,
  noted,
  takenBack,
  transmitted,
  withdrawing,
  withPush,
} from './steps';

// What TTS's events do to a command. They come late, twice, in any order, or not at all.

/** `pushId` says which push it is about. */
export type News = { pushId: string; base64?: string } & (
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

export function queued(command: Command, nowMs: number, empty: boolean): Command {
  let next = arrived(command, nowMs);
  if (next.unverifiedUntilMs !== undefined) next = { ...next, unverifiedUntilMs: undefined };
  return lostItsPayload(command, empty) ? withdrawing(next, nowMs, 'failed', EMPTY_FRAME) : next;
}

export function sent(command: Command, nowMs: number, empty: boolean): Command {
  const next = transmitted(queued(command, nowMs, empty), nowMs);
  if (isEmptyFrame(next)) return ended(next, nowMs, 'failed', EMPTY_FRAME);
  if (!command.downlink?.confirmed) return ended(next, nowMs, 'sent');
  if (next.state === 'sent') return next;
  const detail = next.attempts > 0 ? `attempt ${next.attempts + 1}` : undefined;
  return noted(withPush({ ...next, state: 'sent' }, { absentSinceMs: undefined }), nowMs, 'sent', detail);
}

/** The device has not heard the latest push. */
export function notHeard(command: Command, nowMs: number): Command {
  if (command.withdrawal ?? hasAttemptsLeft(command))
    return { ...takenBack(command), attempts: command.attempts + 1 };
  return ended(withPush(command, { over: true }), nowMs, 'failed', NO_ACK);
}

/** A downlink that was heard may be nacked too, so a look must tell the two apart. */
function nacked(command: Command, nowMs: number, nack: NonNullable<Push['nack']>): Command {
  const known = command.push?.nack;
  const { session = nack.session, uplink = nack.uplink } = known ?? {};
  if (known && known.session === session && known.uplink === uplink) return command;
  let next = withPush(sent(command, nowMs, false), { nack: { session, uplink }, absentSinceMs: undefined });
  if (!isOpen(next)) return next;
  next = noted(next, nowMs, 'nack', `attempt ${next.attempts + 1}`);
  return next.push?.gatewayRefused ? notHeard(next, nowMs) : next;
}

/** TTS has queued it again by itself. */
function nackedInFormat1(command: Command, nowMs: number, attempt = 2): Command {
  const { withdrawal } = command;
  const transmissions = Math.max(command.transmissions, attempt - 1);
  const next = {
    ...arrived(command, nowMs),
    state: 'queued',
    transmissions,
    withdrawal: withdrawal && { ...withdrawal, dueAtMs: nowMs },
  } as const;
  return noted(withPush(next, { transmittedAtMs: nowMs }), nowMs, 'nack', `attempt ${attempt - 1}`);
}

function failed(command: Command, nowMs: number, news: News & { type: 'failed' }): Command {
  const { reason, temporary, session, pushId } = news;
  if (temporary)
    return withPush(command, command.state === 'pushing' ? { refused: true } : { suspect: true });
  if (reason.code === NO_ACK.code && pushId !== '') return nacked(command, nowMs, { session });
  if (reason.code === NO_ACK.code) {
    return ended({ ...command, transmissions: command.downlink?.maxAttempts ?? 8 }, nowMs, 'failed', reason);
  }
  if (reason.code !== 'transmission' || !command.downlink?.confirmed)
    return ended(command, nowMs, 'failed', reason);
  // A confirmed downlink that a gateway refused stays in flight, and is nacked.
  const next = withPush(arrived(command, nowMs), { gatewayRefused: pushId !== '' });
  return noted(next, nowMs, 'gateway refused', reason.message);
}

/** The device has the command, or will have it, whatever its sender was told. */
function afterTheEnd(command: Command, nowMs: number, news: News): Command {
  const { state, downlink, withdrawal, push } = command;
  if (news.type === 'nack' && news.pushId === '' && withdrawal && state !== 'acked') {
    return { ...command, withdrawal: { ...withdrawal, dueAtMs: nowMs } };
  }
  if (state === 'acked' || state === 'sent' || isEmptyFrame(command)) return command;
  const good = downlink?.confirmed
    ? news.type === 'ack'
    : news.type === 'sent' && !lostItsPayload(command, news.empty);
  if (good)
    return corrected(
      transmitted(keepingUnreported(command), nowMs),
      nowMs,
      downlink?.confirmed ? 'acked' : 'sent',
    );
  if (news.pushId !== push?.id) return command;
  const counted = news.type === 'sent' && isBadEnd(state) ? transmitted(command, nowMs) : command;
  if (counted !== command) return corrected(counted, nowMs, state, command.reason);
  const neverSent = news.type === 'failed' && !news.temporary && news.reason.code !== NO_ACK.code;
  const settlesIt = neverSent && state === 'unknown' && !command.unseen;
  return settlesIt ? corrected(command, nowMs, 'failed', news.reason) : command;
}

function withEncoded(command: Command, { base64 }: News): Command {
  const isNews = base64 && base64 !== command.encoded && command.downlink?.payload.kind === 'decoded';
  return isNews ? { ...command, encoded: base64 } : command;
}

function withLateness(command: Command, news: News): Command {
  const isLate = news.type === 'sent' && (news.atMs ?? 0) > (command.deadlineMs ?? Infinity);
  return isLate && !command.late ? { ...command, late: true } : command;
}

export function heard(given: Command, news: News, nowMs: number): Command {
  const command = withLateness(given, news);
  const { push } = command;
  if (!push) return command;
  if (!isOpen(command)) return afterTheEnd(command, nowMs, news);
  if (news.pushId !== push.id) {
    const transmissions = Math.max(1, command.transmissions);
    return news.type === 'ack' ? { ...command, ackedEarlier: true, transmissions } : command;
  }
  if (news.type === 'ack') return ended(transmitted(arrived(command, nowMs), nowMs), nowMs, 'acked');
  // A push that was given up as lost, or as taken out, may yet turn out to have been transmitted.
  const revives = news.type === 'sent' && push.transmittedAtMs === undefined && !push.nack;
  if (push.over && !revives) return command;
  const current = withEncoded(push.over ? withPush(command, { over: undefined }) : command, news);
  switch (news.type) {
    case 'queued':
      return queued(current, nowMs, news.empty);
    case 'sent':
      return sent(current, nowMs, news.empty);
    case 'nack':
      return push.id === '' ? nackedInFormat1(current, nowMs, news.attempt) : nacked(current, nowMs, news);
    case 'failed':
      return failed(current, nowMs, news);
  }
}
