import { MINUTE_MS } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import { type Command, hasArrived, isAccepted, isBadEnd, isOpen, type WaitingCommand } from './command';
import { isEmptyFrame } from './downlink-event';

/** How long before its expiry a message is settled. A listener acts on time, but poll mode may need a sweep. */
export const SETTLE_MARGIN_MS = { amqp: 2 * MINUTE_MS, https: 10 * MINUTE_MS };

/** The hub's message is still ours to settle, and the hub will soon give it up. */
export function mustSettleNow({ hubMessage }: Command, nowMs: number): boolean {
  return hubMessage !== undefined && !hubMessage.settled && nowMs >= hubMessage.endsAtMs;
}

/** A message that the hub has expired is not pushed, for its sender has been told so. */
export function pushByMsOf(command: WaitingCommand): number {
  const { pushByMs, hubMessage: message } = command;
  return message && !message.settled && !hasArrived(command)
    ? Math.min(pushByMs, message.expiresAtMs)
    : pushByMs;
}

function settlementByState(command: Command, nowMs: number): Settlement | undefined {
  const { state, hubMessage: { whenEnds, settleOn } = {} } = command;
  const handsOver = whenEnds === 'handOver';
  if (isEmptyFrame(command)) return 'reject';
  // A rejection invites the sender to send the message again. But with `withdraw`, completing says that the command got through.
  if (state === 'unknown') return handsOver ? 'complete' : 'reject';
  if (!isOpen(command)) return isBadEnd(state) ? 'reject' : 'complete';
  const reached =
    settleOn === 'queued' ? isAccepted(command) : settleOn === 'sent' && command.transmissions > 0;
  if (reached && !command.withdrawal && command.unverifiedUntilMs === undefined) return 'complete';
  return handsOver && mustSettleNow(command, nowMs) ? 'complete' : undefined;
}

/** What the hub is to be told of the command's message now, if anything. A duplicate goes by its `original`. */
export function settlementOf(command: Command, nowMs: number, original?: Command): Settlement | undefined {
  const { hubMessage, duplicateOf } = command;
  if (!hubMessage || hubMessage.settled || nowMs >= hubMessage.expiresAtMs) return undefined;
  if (!duplicateOf) return settlementByState(command, nowMs);
  return original && (original.hubMessage?.settled ?? settlementByState(original, nowMs));
}
