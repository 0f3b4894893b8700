import { LOCK_MS } from '../../systems/azure/cloud-message';
import type { Command } from './command';
import { mustSettleNow, settlementOf } from './due';
import { ended } from './steps';
import { unlessOutOfReach, withdrawn } from './withdrawal';

/** The rules that follow from the time alone. */
export function age(command: Command, nowMs: number): Command {
  let next = command;
  const { hold } = next;
  if (hold?.lockedAtMs !== undefined && hold.count >= hold.maxDeliveries - 1) {
    // One delivery is kept in hand, since the hub does not acknowledge a settlement over AMQP.
    const endsAtMs = hold.lockedAtMs + LOCK_MS / 2;
    if (endsAtMs < hold.endsAtMs) next = { ...next, hold: { ...hold, endsAtMs } };
  }
  if (next.endedAtMs !== undefined) return next;
  if (next.unverifiedUntilMs !== undefined && nowMs >= next.unverifiedUntilMs) {
    next = { ...next, unverifiedUntilMs: undefined };
  }
  if (next.state === 'received' && nowMs >= next.pushByMs) {
    const why = next.reason ? `: ${next.reason.message}` : '';
    const reason = {
      code: 'not_pushed',
      message: `it could not be pushed in time, and will not be sent${why}`,
    };
    return ended(next, nowMs, next.origin === 'method' ? 'failed' : 'expired', reason);
  }
  if (nowMs >= next.expiresAtMs) {
    const message = 'no outcome came within commands.expireAfterSeconds';
    next = withdrawn(next, nowMs, 'expired', { code: 'no_outcome', message });
  } else if (hold?.whenEnds === 'withdraw' && mustSettleNow(next, nowMs) && !settlementOf(next, nowMs)) {
    const message = 'the hub could hold the message no longer';
    next = withdrawn(next, nowMs, 'withdrawn', { code: 'hold_ended', message });
  }
  const { withdrawal } = next;
  return withdrawal && next.state === 'received'
    ? ended(next, nowMs, withdrawal.as, withdrawal.reason)
    : unlessOutOfReach(next, nowMs);
}
