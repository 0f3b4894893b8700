import { LOCK_MS } from '../../systems/azure/cloud-message';
import { outranks, type Priority } from '../../systems/tts/priority';
import {
  type Command,
  hasArrived,
  isAccepted,
  isOpen,
  mayHaveArrived,
  type OpenCommand,
  type WaitingCommand,
} from './command';
import { followUpOf, replacedBy } from './due';
import { findDuplicate } from './duplicates';
import { follows, mayHaveLeftHub, type Position, positionOf, REDELIVERY_MS } from './sequence';

/** Commands that may wait in the ledger for one device. */
export const MAX_WAITING = 1000;
/** With so few, a removal has few commands to push again, and TTS can still tell the device that more is waiting. */
const MAX_IN_TTS = 2;

export type Step = { command: Command; atMs: number } & (
  | { action: 'markReplaced' | 'remove' | 'refetch' }
  | { action: 'check'; delaysSinceMs?: number }
  | { action: 'deferred' | 'duplicate' | 'outranked' | 'overflow'; other: string }
  /** `earlier` are the open commands before this one, which a `replace` withdraws. */
  | { action: 'push'; command: WaitingCommand; earlier: Command[] }
);

/** Commands that TTS has had keep their places. The rest go in the order in which they were sent. */
function inOrder<C extends Command>(commands: C[]): C[] {
  return commands.toSorted(
    (a, b) =>
      Number(mayHaveArrived(b)) - Number(mayHaveArrived(a)) ||
      a.enqueuedAtMs - b.enqueuedAtMs ||
      (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0),
  );
}

export const replacesQueue = (command: OpenCommand): boolean =>
  command.downlink.queue === 'replace' && !hasArrived(command);

/** The command may need another push, which must not land behind a later command. */
function mayBePushedAgain({ state, push, downlink, withdrawal, lastAttempt }: OpenCommand): boolean {
  if (state === 'pushing') return true;
  const mayBeRetried = downlink.confirmed && !lastAttempt;
  return !withdrawal && (state === 'received' || push.removal !== undefined || mayBeRetried);
}

const isInQueue = ({ state, push }: OpenCommand): boolean =>
  state === 'queued' && push.absentSinceMs === undefined && !push.unlisted;

/** A confirmed command among `open` before a waiting command of a higher priority. */
function findOutranked(open: OpenCommand[]): { command: Command; other: string } | undefined {
  let highest: { id: string; priority: Priority } | undefined;
  for (const command of open.toReversed()) {
    const { id, downlink, withdrawal, lastAttempt, state } = command;
    if (withdrawal) continue;
    const { priority, confirmed } = downlink;
    if (highest && outranks(highest.priority, priority)) {
      if (confirmed && !lastAttempt) return { command, other: highest.id };
    } else if (state === 'received') highest = { id, priority };
  }
  return undefined;
}

/** Since when the first command has been in the TTS queue with `next` waiting behind it. */
function delaysSinceMsOf({ timeline }: Command, next: Command): number {
  return Math.max(next.enqueuedAtMs, timeline.find(({ what }) => what === 'queued')?.atMs ?? 0);
}

/** For the command that is to be pushed next. */
function pushStepOf(
  command: WaitingCommand,
  earlier: Command[],
  last: Position | undefined,
  nowMs: number,
): Step {
  const { gapUntilMs, hubMessage, notBeforeMs = 0 } = command;
  if (mayHaveLeftHub(command, nowMs)) {
    return { action: 'refetch', command, atMs: (hubMessage?.lockedAtMs ?? 0) + LOCK_MS + REDELIVERY_MS };
  }
  const position = positionOf(command);
  if (gapUntilMs === undefined || (position && follows(last, position))) {
    return { action: 'push', command, earlier, atMs: notBeforeMs };
  }
  const atMs = Math.max(gapUntilMs, (hubMessage?.earlierLockedUntilMs ?? 0) + REDELIVERY_MS);
  return { action: 'refetch', command, atMs };
}

/** The steps that one device's commands ask for, the most urgent first. Only the first that is due may be taken. */
export function planOf(commands: Command[], last: Position | undefined, nowMs: number): Step[] {
  const unmarked = commands.find((command) => replacedBy(command).length > 0);
  if (unmarked) return [{ action: 'markReplaced', command: unmarked, atMs: 0 }];
  const duplicate = findDuplicate(inOrder(commands));
  if (duplicate)
    return [{ action: 'duplicate', command: duplicate.command, other: duplicate.original.id, atMs: 0 }];

  // While a replace is in doubt, so are the commands before it that have not been pushed.
  const displaced = new Set(
    commands.flatMap(({ state, replaces = [] }) => (state === 'pushing' ? replaces : [])),
  );
  const open = inOrder(
    commands.filter(isOpen).filter(({ state, id }) => !(state === 'received' && displaced.has(id))),
  );
  // A replace waits for nothing, and nothing from before it may follow it.
  const start = Math.max(
    0,
    open.findLastIndex((each) => replacesQueue(each) && !each.withdrawal),
  );
  const outranked = findOutranked(open.slice(start));
  if (outranked) return [{ action: 'outranked', ...outranked, atMs: 0 }];

  const pending = open.slice(start).filter(mayBePushedAgain);
  const inQueue = open.filter(isInQueue);
  // With the TTS queue full, the pending commands wait for its oldest downlink to go out.
  const isFull =
    pending[0]?.state === 'received' && !replacesQueue(pending[0]) && inQueue.length >= MAX_IN_TTS;
  const [head, ...behind] = isFull ? [...inQueue.slice(0, 1), ...pending] : pending;
  const waiting = behind.filter(({ state }) => state === 'received');
  const steps: Step[] = [];
  for (const command of commands) {
    const delaysSinceMs = command === head && waiting[0] ? delaysSinceMsOf(command, waiting[0]) : undefined;
    const followUp = followUpOf(command, delaysSinceMs);
    if (followUp?.action === 'remove') steps.unshift({ ...followUp, command });
    else if (followUp) steps.push({ ...followUp, command, delaysSinceMs });
  }
  if (!head) return steps;
  if (head.state === 'received') {
    const later = new Set<Command>(open.slice(open.indexOf(head)));
    const earlier = commands.filter((each) => isOpen(each) && !later.has(each));
    const step = pushStepOf(head, earlier, last, nowMs);
    if (replacesQueue(head)) steps.unshift(step);
    // A removal goes first, or it would have to take this push out again.
    else steps.push(step);
  }
  // A command is not called queued while the one before it cannot even reach TTS.
  if (!isAccepted(head) && head.gapUntilMs === undefined) return steps;
  const deferrals: Step[] = [];
  for (const [index, command] of waiting.entries()) {
    if (isAccepted(command) || mayHaveLeftHub(command, nowMs)) continue;
    const action = index < MAX_WAITING ? 'deferred' : 'overflow';
    deferrals.push({ action, command, other: head.id, atMs: 0 });
  }
  return [...deferrals, ...steps];
}
