import type { Settlement } from '../../systems/azure/cloud-message';
import { type Command, isAccepted, isBadEnd, isOpen } from './command';
import { isEmptyFrame } from './news';

/** The hub's message is still ours to settle, and the hub will soon give it up. */
export function mustSettleNow({ hubMessage }: Command, nowMs: number): boolean {
  return hubMessage !== undefined && !hubMessage.settled && nowMs >= hubMessage.endsAtMs;
}

/** What the hub is to be told of the command's message now, if anything. */
export function settlementOf(command: Command, nowMs: number): Settlement | undefined {
  const { hubMessage, state, settleOn } = command;
  if (!hubMessage || hubMessage.settled || nowMs >= hubMessage.expiresAtMs) return undefined;
  const handsOver = hubMessage.whenEnds === 'handOver';
  if (isEmptyFrame(command)) return 'reject';
  // A rejection invites the sender to send it again. But with `withdraw`, completing says that it got through.
  if (state === 'unknown') return handsOver ? 'complete' : 'reject';
  if (!isOpen(command)) return isBadEnd(state) ? 'reject' : 'complete';
  if (command.withdrawal) return undefined;
  const reached =
    settleOn === 'queued' ? isAccepted(command) : settleOn === 'sent' && command.transmissions > 0;
  if (reached && command.unverifiedUntilMs === undefined) return 'complete';
  return handsOver && mustSettleNow(command, nowMs) ? 'complete' : undefined;
}
