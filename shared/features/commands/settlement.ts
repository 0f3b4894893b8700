import type { Settlement } from '../../systems/azure/cloud-message';
import { type Command, isAccepted, isBadEnd, isOpen } from './command';
import { isEmptyFrame } from './news';

/** The hub's message is still ours to settle, and the hub will soon give it up. */
export function mustSettleNow({ hubMessage }: Command, nowMs: number): boolean {
  return hubMessage !== undefined && !hubMessage.settled && nowMs >= hubMessage.endsAtMs;
}

/** A message that the hub has expired is not pushed, for its sender has been told so. */
export function pushByMsOf({ pushByMs, hubMessage, arrived }: Command): number {
  return hubMessage && !hubMessage.settled && !arrived
    ? Math.min(pushByMs, hubMessage.expiresAtMs)
    : pushByMs;
}

function verdictOf(command: Command, nowMs: number): Settlement | undefined {
  const { hubMessage, state, settleOn } = command;
  const handsOver = hubMessage?.whenEnds === 'handOver';
  if (isEmptyFrame(command)) return 'reject';
  // A rejection invites the sender to send it again. But with `withdraw`, completing says that it got through.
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
  if (!duplicateOf) return verdictOf(command, nowMs);
  return original && (original.hubMessage?.settled ?? verdictOf(original, nowMs));
}
