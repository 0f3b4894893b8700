import { MINUTE_MS, SECOND_MS } from '../../helpers/time';
import { type Command, isOpen, mayHaveArrived, type Push } from './command';
import { retryAtMs, stopAtMsOf } from './deadline';
import { pushByMsOf, settlementOf } from './settlement';

// What a row asks to be done. It follows from the row alone, so whoever reads it next can carry on after a crash.

/** How long a report that someone has begun is left to them. */
const REPORTING_MS = 30 * SECOND_MS;
/** A deadline cannot wait for the next sweep, so those before it set an alarm. */
const DEADLINE_AHEAD_MS = 15 * MINUTE_MS;

export interface Check {
  action: 'look' | 'remove';
  atMs: number;
}

/** When a confirmed command that has had no answer stops delaying the next, unless the device is of class A. */
export const givesWayAtMs = ({ push, undecidedMs }: Command, delaysSinceMs: number): number =>
  Math.min(delaysSinceMs, push?.transmittedAtMs ?? Infinity) + undecidedMs;

/** For a command that delays another. TTS does not always report a transmission, nor always decide one. */
function nextLookAtMs(command: Command, { seenAtMs = 0, busyUntilMs }: Push, delaysSinceMs: number): number {
  const { downlink, graceMs, undecidedMs } = command;
  if (!downlink?.confirmed)
    return seenAtMs + Math.min(undecidedMs, Math.max(graceMs, seenAtMs - busyUntilMs));
  const atMs = givesWayAtMs(command, delaysSinceMs);
  return atMs > seenAtMs ? atMs : seenAtMs + undecidedMs;
}

/** When to ask TTS about the latest push, or to take it out. `delaysSinceMs`: a later command is waiting for it. */
export function checkOf(command: Command, delaysSinceMs?: number): Check | undefined {
  const { push, state, withdrawal, graceMs, expiresAtMs } = command;
  const look = (atMs: number): Check => ({ action: 'look', atMs });
  const removeAtMs = withdrawal?.dueAtMs;
  if (!push) return undefined;
  if (!isOpen(command)) return removeAtMs === undefined ? undefined : { action: 'remove', atMs: removeAtMs };
  if (push.over) return undefined;
  const { absentSinceMs, seenAtMs = 0 } = push;
  if (absentSinceMs !== undefined)
    return look(
      Math.min(absentSinceMs + graceMs, retryAtMs(command, Math.max(absentSinceMs, seenAtMs), graceMs)),
    );
  if (push.nack ?? push.suspect) return look(0);
  if (push.removal) return look(push.removal.busyUntilMs);
  if (state === 'pushing') return look(push.busyUntilMs);
  if (removeAtMs !== undefined && state === 'queued') return { action: 'remove', atMs: removeAtMs };
  // One that is in flight cannot be taken out, and has until its expiry to be decided.
  if (removeAtMs !== undefined) return look(Math.max(removeAtMs, push.id === '' ? 0 : expiresAtMs));
  return delaysSinceMs === undefined ? undefined : look(nextLookAtMs(command, push, delaysSinceMs));
}

/** The commands that this one has replaced, once it may have reached TTS. */
export function replacedBy(command: Command): string[] {
  return command.state !== 'pushing' && mayHaveArrived(command) ? (command.replaces ?? []) : [];
}

export function reportDueAtMs({ endedAtMs, reported, reportingAtMs }: Command): number | undefined {
  if (endedAtMs === undefined || reported) return undefined;
  return reportingAtMs === undefined ? 0 : reportingAtMs + REPORTING_MS;
}

/** The times at which the row needs something other than a step in the device's queue, past ones too. */
export function ownTimesOf(command: Command, nowMs: number): number[] {
  const { hubMessage } = command;
  const times = [reportDueAtMs(command), settlementOf(command, nowMs) && nowMs];
  if (isOpen(command)) {
    times.push(command.giveUpAtMs ?? command.expiresAtMs, command.unverifiedUntilMs, stopAtMsOf(command));
    if (command.state === 'received') times.push(pushByMsOf(command));
  }
  const isHeld = hubMessage && !hubMessage.settled && nowMs < hubMessage.endsAtMs;
  if (isHeld && (isOpen(command) || command.duplicateOf)) times.push(hubMessage.endsAtMs);
  return times.filter((timeMs) => timeMs !== undefined);
}

/** `undefined` means that nothing is left to do. One that waits in the ledger is always due: its turn may have come. */
export function dueAtMsOf(command: Command, nowMs: number): number | undefined {
  const waits = isOpen(command) && command.state === 'received';
  const due = [
    ...ownTimesOf(command, nowMs),
    checkOf(command)?.atMs,
    waits ? (command.notBeforeMs ?? 0) : undefined,
    replacedBy(command).length > 0 ? nowMs : undefined,
  ].filter((timeMs) => timeMs !== undefined);
  return due.length > 0 ? Math.min(...due) : undefined;
}

/** When it next has something to do, or else when its retention ends. */
export function sweepAtMsOf(command: Command, nowMs: number): number {
  // Whoever has taken its report on may have died.
  if (reportDueAtMs(command) !== undefined) return nowMs;
  const atMs = dueAtMsOf(command, nowMs) ?? (command.endedAtMs ?? nowMs) + command.retentionMs;
  return Math.min(atMs, (stopAtMsOf(command) ?? Infinity) - DEADLINE_AHEAD_MS);
}
