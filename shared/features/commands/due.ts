import { SECOND_MS } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import { type Command, isBadEnd } from './command';

// What a row asks to be done. It follows from the row alone, so whoever reads it next can carry on after a crash.

/** How long a report that someone has begun is left to them. */
const REPORTING_MS = 30 * SECOND_MS;

export type QueueAction = 'push' | 'check' | 'remove';

/** The hub's message is still ours to settle, and the hub will soon give it up. */
export function mustSettleNow({ hold }: Command, nowMs: number): boolean {
  return hold !== undefined && !hold.settled && nowMs >= hold.endsAtMs;
}

export function settlementOf(command: Command, nowMs: number): Settlement | undefined {
  const { hold, state, settleOn } = command;
  if (!hold || hold.settled || nowMs >= hold.expiresAtMs) return undefined;
  if (command.endedAtMs !== undefined) {
    return isBadEnd(state) ? 'reject' : 'complete';
  }
  if (command.withdrawal) return undefined;
  const reached = (state === 'queued' && settleOn === 'queued') || (state === 'sent' && settleOn !== 'ack');
  if (reached && command.unverifiedUntilMs === undefined) return 'complete';
  return mustSettleNow(command, nowMs) && hold.whenEnds === 'handOver' ? 'complete' : undefined;
}

/** The next thing to do in the network's queue, and when. */
export function queueActionOf(command: Command): { action: QueueAction; atMs: number } | undefined {
  const { state, push, withdrawal } = command;
  if (command.endedAtMs === undefined && state === 'received')
    return { action: 'push', atMs: command.notBeforeMs ?? 0 };
  if (command.endedAtMs === undefined && state === 'pushing' && push) {
    const { absentSinceMs, graceMs, busyUntilMs } = push;
    return { action: 'check', atMs: absentSinceMs === undefined ? busyUntilMs : absentSinceMs + graceMs };
  }
  return withdrawal?.dueAtMs === undefined ? undefined : { action: 'remove', atMs: withdrawal.dueAtMs };
}

/** Of one device's commands, the one to act on now. Nothing is pushed past one that has not reached the network. */
export function nextQueueAction(
  commands: Command[],
  nowMs: number,
): { action: QueueAction; command: Command } | undefined {
  const actions = commands
    .toSorted((a, b) => a.enqueuedAtMs - b.enqueuedAtMs || (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0))
    .flatMap((command) => {
      const action = queueActionOf(command);
      return action ? [{ ...action, command }] : [];
    });
  const removal = actions.find(({ action, atMs }) => action === 'remove' && atMs <= nowMs);
  // One that is being checked goes first even if an older command has turned up behind it.
  const head =
    actions.find(({ action }) => action === 'check') ?? actions.find(({ action }) => action === 'push');
  return removal ?? (head && head.atMs <= nowMs ? head : undefined);
}

/** The commands that this one has removed from the queue, once it is known to have arrived there. */
export function replacedBy({ push, timeline }: Command): string[] {
  return push?.replaces && timeline.some(({ what }) => what === 'queued') ? push.replaces : [];
}

export function reportDueAtMs({ endedAtMs, reported, reportingAtMs }: Command): number | undefined {
  if (endedAtMs === undefined || reported) return undefined;
  return reportingAtMs === undefined ? 0 : reportingAtMs + REPORTING_MS;
}

/** The times at which the row needs looking at, past ones too. */
export function dueTimesOf(command: Command, nowMs: number): number[] {
  const { hold } = command;
  const times = [
    queueActionOf(command)?.atMs,
    reportDueAtMs(command),
    replacedBy(command).length > 0 ? nowMs : undefined,
  ];
  if (command.endedAtMs === undefined) {
    const expiring = command.withdrawal?.as === 'expired';
    times.push(expiring ? undefined : command.expiresAtMs, command.unverifiedUntilMs);
    if (command.state === 'received') times.push(command.pushByMs);
    if (hold && !hold.settled && nowMs < hold.endsAtMs) times.push(hold.endsAtMs);
  }
  if (settlementOf(command, nowMs)) times.push(nowMs);
  return times.filter((timeMs) => timeMs !== undefined);
}

/** `undefined` means that nothing is left to do. */
export function dueAtMsOf(command: Command, nowMs: number): number | undefined {
  const due = dueTimesOf(command, nowMs);
  return due.length > 0 ? Math.min(...due) : undefined;
}
