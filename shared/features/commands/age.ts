import { HOUR_MS } from '../../helpers/time';
import { LOCK_MS } from '../../systems/azure/cloud-message';
import {
  type Command,
  hasArrived,
  isAccepted,
  isOpen,
  type OpenCommand,
  type WaitingCommand,
} from './command';
import { stopAtMsOf } from './due';
import { mustSettleNow, pushByMsOf, settlementOf } from './settlement';
import { ended, withdrawing } from './steps';

/** An expired command whose queue stays out of reach for this long ends without a queue check. */
const OUT_OF_REACH_MS = HOUR_MS;

const NO_OUTCOME = { code: 'no_outcome', message: 'no outcome came within commands.expireAfterSeconds' };

const DEADLINE = { code: 'deadline', message: 'the deadline that its sender set has come' };

/** The message is settled with one delivery to spare, since the hub does not acknowledge a settlement over AMQP. */
function withLastDeliverySpared(command: Command): Command {
  const { hubMessage: message } = command;
  if (message?.lockedAtMs === undefined || message.count < message.maxDeliveries - 1) return command;
  const endsAtMs = message.lockedAtMs + LOCK_MS / 2;
  return endsAtMs < message.endsAtMs ? { ...command, hubMessage: { ...message, endsAtMs } } : command;
}

function notPushed(command: WaitingCommand, nowMs: number): Command {
  const why = command.reason ? `: ${command.reason.message}` : '';
  const reason = {
    code: 'not_pushed',
    message: `it could not be pushed in time, and will not be sent${why}`,
  };
  // A method that was answered 200 has not failed; it has waited too long, like any other command.
  const isRefusedCall = command.origin === 'method' && !isAccepted(command);
  return ended(command, nowMs, isRefusedCall ? 'failed' : 'expired', reason);
}

/** The sender is told now, and the downlink is still taken out once TTS can be reached. */
function outOfReach(command: OpenCommand, nowMs: number): Command {
  const message =
    'it has expired, but the TTS queue could not be read or changed, so it may have been sent, or may yet be';
  const next = ended(command, nowMs, 'unknown', { code: 'out_of_reach', message });
  return { ...next, withdrawal: { as: 'expired', reason: NO_OUTCOME, dueAtMs: nowMs } };
}

/** The rules that follow from the row and the time alone. */
export function age(command: Command, nowMs: number): Command {
  let next = withLastDeliverySpared(command);
  if (!isOpen(next)) return next;
  if (nowMs >= (next.unverifiedUntilMs ?? Infinity)) next = { ...next, unverifiedUntilMs: undefined };
  if (nowMs >= stopAtMsOf(next)) next = withdrawing(next, nowMs, 'expired', DEADLINE);
  if (next.lastAttempt && (next.attempts > 0 || next.state === 'sent')) {
    const message = `it got no further attempt, since ${next.lastAttempt}`;
    next = withdrawing(next, nowMs, 'withdrawn', { code: 'overtaken', message });
  }
  if (next.state === 'received' && !next.withdrawal && !hasArrived(next) && nowMs >= pushByMsOf(next))
    return notPushed(next, nowMs);
  if (nowMs >= next.expiresAtMs) {
    next = withdrawing(next, nowMs, 'expired', NO_OUTCOME);
  } else if (
    next.hubMessage?.whenEnds === 'withdraw' &&
    mustSettleNow(next, nowMs) &&
    !settlementOf(next, nowMs)
  ) {
    const message = 'the hub could keep the message no longer';
    next = withdrawing(next, nowMs, 'withdrawn', { code: 'hold_ended', message });
  }
  if (next.state === 'received' && next.withdrawal)
    return ended(next, nowMs, next.withdrawal.as, next.withdrawal.reason);
  if (nowMs < next.expiresAtMs) return next;
  // Counted from when the expiry is noticed, so that after a long stop TTS is asked before it is given up.
  if (next.giveUpAtMs === undefined) return { ...next, giveUpAtMs: nowMs + OUT_OF_REACH_MS };
  return nowMs >= next.giveUpAtMs ? outOfReach(next, nowMs) : next;
}
