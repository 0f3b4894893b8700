import type { Reason } from '../../helpers/errors';
import { LOCK_MS } from '../../systems/azure/cloud-message';
import { outranks, type Priority } from '../../systems/tts/priority';
import { type Command, isAccepted, isOpen, mayHaveArrived } from './command';
import { checkOf, replacedBy } from './due';
import { findDuplicate } from './duplicates';
import { follows, mayHaveLeftHub, type Position, positionOf, REDELIVERY_MS } from './sequence';

/** Commands that may wait in the ledger for one device. */
export const MAX_WAITING = 1000;
/** Taking one out then has few others to push again, and TTS can still tell the device that more is waiting. */
const MAX_IN_TTS = 2;

export type Step = { command: Command; atMs: number } & (
  | { action: 'markReplaced' | 'remove' | 'refetch' }
  | { action: 'look'; delaysSinceMs?: number }
  | { action: 'deferred' | 'duplicate' | 'outranked' | 'overflow'; other: string }
  /** `earlier` are the open commands before it, which a `replace` withdraws. */
  | { action: 'push'; earlier: Command[] }
);

/** Those that TTS has had keep their places. The rest go as they were sent. */
function inOrder(commands: Command[]): Command[] {
  return commands.toSorted(
    (a, b) =>
      Number(mayHaveArrived(b)) - Number(mayHaveArrived(a)) ||
      a.enqueuedAtMs - b.enqueuedAtMs ||
      (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0),
  );
}

export const replacesQueue = ({ downlink, arrived }: Command): boolean =>
  downlink?.queue === 'replace' && !arrived;

export const replacedReason = ({ id }: Command): Reason => ({
  code: 'replaced',
  message: `the command ${id} replaced the queue`,
});

/** It may need another push, and that must not land behind a later command. */
function mayBePushedAgain({ state, push, downlink, withdrawal, lastAttempt }: Command): boolean {
  if (state === 'pushing') return true;
  const mayBeRetried = downlink?.confirmed === true && !lastAttempt;
  return !withdrawal && (state === 'received' || push?.removal !== undefined || mayBeRetried);
}

const isInQueue = ({ state, push }: Command): boolean =>
  state === 'queued' && push?.absentSinceMs === undefined && !push?.unlisted;

/** A confirmed command among `open` before a waiting one of a higher priority. */
function findOutranked(open: Command[]): { command: Command; other: string } | undefined {
  let highest: { id: string; priority: Priority } | undefined;
  for (const command of open.toReversed()) {
    const { id, downlink, withdrawal, lastAttempt, state } = command;
    if (!downlink || withdrawal) continue;
    const { priority, confirmed } = downlink;
    if (highest && outranks(highest.priority, priority)) {
      if (confirmed && !lastAttempt) return { command, other: highest.id };
    } else if (state === 'received') highest = { id, priority };
  }
  return undefined;
}

/** From when the one has been with TTS, and the other has been there to wait for it. */
function delaysSinceMsOf({ timeline }: Command, next: Command): number {
  return Math.max(next.enqueuedAtMs, timeline.find(({ what }) => what === 'queued')?.atMs ?? 0);
}

/** For the command whose turn it is. */
function pushStepOf(command: Command, earlier: Command[], last: Position | undefined, nowMs: number): Step {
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
    commands.filter((each) => isOpen(each) && !(each.state === 'received' && displaced.has(each.id))),
  );
  // A replace waits for nothing, and nothing from before it may follow it.
  const start = Math.max(
    0,
    open.findLastIndex((each) => replacesQueue(each) && !each.withdrawal),
  );
  const outranked = findOutranked(open.slice(start));
  if (outranked) return [{ action: 'outranked', ...outranked, atMs: 0 }];

  const line = open.slice(start).filter(mayBePushedAgain);
  const inQueue = open.filter(isInQueue);
  // With the queue full, the line waits for the oldest there to go out.
  const isFull = line[0]?.state === 'received' && !replacesQueue(line[0]) && inQueue.length >= MAX_IN_TTS;
  const [head, ...behind] = isFull ? [...inQueue.slice(0, 1), ...line] : line;
  const waiting = behind.filter(({ state }) => state === 'received');
  const steps: Step[] = [];
  for (const command of commands) {
    const delaysSinceMs = command === head && waiting[0] ? delaysSinceMsOf(command, waiting[0]) : undefined;
    const check = checkOf(command, delaysSinceMs);
    if (check?.action === 'remove') steps.unshift({ ...check, command });
    else if (check) steps.push({ ...check, command, delaysSinceMs });
  }
  if (!head) return steps;
  if (head.state === 'received') {
    const later = new Set(open.slice(open.indexOf(head)));
    const earlier = commands.filter((each) => isOpen(each) && !later.has(each));
    const step = pushStepOf(head, earlier, last, nowMs);
    if (replacesQueue(head)) steps.unshift(step);
    // A removal would otherwise have this one to take out and push again.
    else steps.push(step);
  }
  // Behind one that cannot even reach TTS, a command is not called queued.
  if (!isAccepted(head) && head.gapUntilMs === undefined) return steps;
  const deferrals: Step[] = [];
  for (const [index, command] of waiting.entries()) {
    if (isAccepted(command) || mayHaveLeftHub(command, nowMs)) continue;
    const action = index < MAX_WAITING ? 'deferred' : 'overflow';
    deferrals.push({ action, command, other: head.id, atMs: 0 });
  }
  return [...deferrals, ...steps];
}
