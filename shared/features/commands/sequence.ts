import { SECOND_MS } from '../../helpers/time';
import { type Command, mayHaveArrived } from './command';

// A locked message does not hold back the next, so the hub's order shows only in its sequence numbers.

/** For a lock to run out, and its message to come again and be recorded. */
export const REDELIVERY_MS = 5 * SECOND_MS;

/** The last cloud-to-device message of a device whose turn has come. */
export interface Position {
  sequenceNumber: number;
  enqueuedAtMs: number;
}

export type Verdict =
  | { turn: 'now' }
  | { turn: 'later'; untilMs: number }
  /** `by` are the later commands that TTS has had. */
  | { turn: 'missed'; by: Command[] };

/** Absent for a command whose way has no such numbers. */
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

/** For a command that does not directly follow `last`. `known` is what the ledger has of its device. */
export function turnOf(
  command: Command,
  last: Position | undefined,
  known: Command[],
  nowMs: number,
): Verdict {
  const position = positionOf(command);
  if (!position) return { turn: 'now' };
  const earlier = new Set<number>();
  const passing: Command[] = [];
  for (const other of known) {
    const theirs = positionOf(other);
    if (theirs && precedes(position, theirs) && mayHaveArrived(other)) passing.push(other);
    if (theirs && precedes(theirs, position)) earlier.add(theirs.sequenceNumber);
  }
  if (passing.length > 0) return { turn: 'missed', by: passing };
  let missing = position.sequenceNumber - 1;
  while (earlier.has(missing)) missing -= 1;
  // With no position stored, the ledger's own rows are all that there is to go by.
  const reached =
    last && precedes(last, position)
      ? missing <= last.sequenceNumber
      : earlier.has(position.sequenceNumber - 1);
  const closed = reached || missing < 1;
  const lockedUntilMs = command.hubMessage?.earlierLockedUntilMs;
  if (closed || lockedUntilMs === undefined || command.downlink?.queue === 'replace') return { turn: 'now' };
  return { turn: 'later', untilMs: Math.max(lockedUntilMs, nowMs) + REDELIVERY_MS };
}

/** The hub may have expired its message, and told the sender so. */
export function mayHaveLeftHub(command: Command, nowMs: number): boolean {
  const { mayExpireAtMs = Infinity, lockedAtMs = 0, settled } = command.hubMessage ?? {};
  return !settled && !command.arrived && lockedAtMs < mayExpireAtMs && nowMs >= mayExpireAtMs;
}
