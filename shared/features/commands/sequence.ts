import type { Reason } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { type Command, hasArrived, mayHaveArrived } from './command';

// A locked message does not hold back the next, so the hub's order shows only in its sequence numbers.

/** For a lock to run out, and its message to come again and be recorded. */
export const REDELIVERY_MS = 5 * SECOND_MS;

/** The place of a cloud-to-device message in the order of its device's messages. */
export interface Position {
  sequenceNumber: number;
  enqueuedAtMs: number;
}

/** The command has to wait for an earlier message, or a later one has been pushed already. */
type OutOfOrder = { type: 'gap'; untilMs: number } | { type: 'refuse'; as: 'withdrawn'; reason: Reason };

const OVERTAKEN = {
  code: 'overtaken',
  message: 'the hub delivered it only after a later command had been pushed, so it was not sent',
};

export const replacedReason = ({ id }: Command): Reason => ({
  code: 'replaced',
  message: `the command ${id} replaced the queue`,
});

/** Absent for a command whose origin has no such numbers. */
export function positionOf({ origin, sequenceNumber, enqueuedAtMs }: Command): Position | undefined {
  return origin === 'c2d' && sequenceNumber !== undefined ? { sequenceNumber, enqueuedAtMs } : undefined;
}

/** Numbers start again when a device is made anew or moves to another hub, so the times must agree. */
function precedes(a: Position, b: Position): boolean {
  const secondOf = ({ enqueuedAtMs }: Position): number => Math.floor(enqueuedAtMs / SECOND_MS);
  return a.sequenceNumber < b.sequenceNumber && secondOf(a) <= secondOf(b);
}

export function follows(last: Position | undefined, position: Position): boolean {
  return last?.sequenceNumber === position.sequenceNumber - 1 && precedes(last, position);
}

export function laterOf(last: Position | undefined, position: Position): Position {
  return last && precedes(position, last) ? last : position;
}

/** For a command that does not directly follow `last`. `known` are all the rows of its device. */
export function whyOutOfOrder(
  command: Command,
  position: Position,
  last: Position | undefined,
  known: Command[],
  nowMs: number,
): OutOfOrder | undefined {
  const earlier = new Set<number>();
  const passing: Command[] = [];
  for (const other of known) {
    const theirs = positionOf(other);
    if (theirs && precedes(position, theirs) && mayHaveArrived(other)) passing.push(other);
    if (theirs && precedes(theirs, position)) earlier.add(theirs.sequenceNumber);
  }
  // A `replace` waits for nothing, and would have withdrawn the command had the command come in time.
  const replacing = passing.find(({ downlink }) => downlink?.queue === 'replace');
  if (passing.length > 0)
    return { type: 'refuse', as: 'withdrawn', reason: replacing ? replacedReason(replacing) : OVERTAKEN };
  let missing = position.sequenceNumber - 1;
  while (earlier.has(missing)) missing -= 1;
  // With no position stored, the ledger's own rows are all that there is to go by.
  const reached =
    last && precedes(last, position)
      ? missing <= last.sequenceNumber
      : earlier.has(position.sequenceNumber - 1);
  const closed = reached || missing < 1;
  const lockedUntilMs = command.hubMessage?.earlierLockedUntilMs;
  if (closed || lockedUntilMs === undefined || command.downlink?.queue === 'replace') return undefined;
  return { type: 'gap', untilMs: Math.max(lockedUntilMs, nowMs) + REDELIVERY_MS };
}

/** The hub may have expired the command's message, and told the sender so. */
export function mayHaveLeftHub(command: Command, nowMs: number): boolean {
  const { mayExpireAtMs = Infinity, lockedAtMs = 0, settled } = command.hubMessage ?? {};
  return !settled && !hasArrived(command) && lockedAtMs < mayExpireAtMs && nowMs >= mayExpireAtMs;
}
