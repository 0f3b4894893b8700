import { MINUTE_MS, SECOND_MS } from '../../helpers/time';
import { type Command, isOpen, mayHaveArrived, type PushedCommand } from './command';
import { pushByMsOf, settlementOf } from './settlement';

// What is due for a row, and when. It follows from the row alone, so any instance can carry on after a crash.

/** How long the report of an outcome is left to the instance that has taken it on. */
const REPORTING_MS = 30 * SECOND_MS;
/** The sweep sets an alarm for a deadline this far ahead, since the next sweep might come too late. */
const DEADLINE_AHEAD_MS = 15 * MINUTE_MS;
/** A removal needs a few calls, and a receive window opens some seconds after TTS has chosen its frame. */
const LEAD_MS = { least: 5 * SECOND_MS, most: 15 * SECOND_MS };
const CLOSE_MS = 2 * LEAD_MS.most;
const CLOSE_PAUSE_MS = 2 * SECOND_MS;

/** Just after the deadline too, since the device may not have sent an uplink yet. */
function isCloseToDeadline({ deadlineMs = -Infinity, state }: Command, nowMs: number): boolean {
  return state !== 'sent' && Math.abs(deadlineMs - nowMs) < CLOSE_MS;
}

/** When to ask TTS again after `fromMs`. Close to a deadline there is no time for the usual pause. */
export function retryAtMs(command: Command, fromMs: number, pauseMs: number): number {
  return fromMs + (isCloseToDeadline(command, fromMs) ? Math.min(pauseMs, CLOSE_PAUSE_MS) : pauseMs);
}

/** The command's removal from the TTS queue cannot wait behind other devices' calls. */
export function isUrgent(command: Command, nowMs: number): boolean {
  return command.withdrawal?.dueAtMs !== undefined && isCloseToDeadline(command, nowMs);
}

/** When the command is to be withdrawn for its deadline. `Infinity` if that needs no doing. */
export function stopAtMsOf(command: Command): number {
  const { deadlineMs, enqueuedAtMs, withdrawal } = command;
  if (deadlineMs === undefined || withdrawal || !isOpen(command)) return Infinity;
  return deadlineMs - Math.max(LEAD_MS.least, Math.min(LEAD_MS.most, (deadlineMs - enqueuedAtMs) / 2));
}

/** When a confirmed command that has had no answer stops delaying the next, unless the device is of class A. */
export const givesWayAtMs = ({ push, undecidedMs }: PushedCommand, delaysSinceMs: number): number =>
  Math.min(delaysSinceMs, push.transmittedAtMs ?? Infinity) + undecidedMs;

/** For a command that delays another. TTS does not always report a transmission, nor always an ack or a nack. */
function nextCheckAtMs(command: PushedCommand, delaysSinceMs: number): number {
  const { downlink, graceMs, undecidedMs, push } = command;
  const { seenAtMs = 0, busyUntilMs } = push;
  if (!downlink.confirmed) return seenAtMs + Math.min(undecidedMs, Math.max(graceMs, seenAtMs - busyUntilMs));
  const atMs = givesWayAtMs(command, delaysSinceMs);
  return atMs > seenAtMs ? atMs : seenAtMs + undecidedMs;
}

interface FollowUp {
  action: 'check' | 'remove';
  atMs: number;
}

/** When to check the TTS queue for the latest push, or to take it out. `delaysSinceMs`: a later command waits. */
export function followUpOf(command: Command, delaysSinceMs?: number): FollowUp | undefined {
  const check = (atMs: number): FollowUp => ({ action: 'check', atMs });
  const removeAtMs = command.withdrawal?.dueAtMs;
  const removal = removeAtMs === undefined ? undefined : ({ action: 'remove', atMs: removeAtMs } as const);
  if (!isOpen(command)) return command.push && removal;
  if (command.state === 'received') return undefined;
  const { push, state, graceMs, expiresAtMs } = command;
  const { absentSinceMs, seenAtMs = 0 } = push;
  if (absentSinceMs !== undefined) {
    const retryMs = retryAtMs(command, Math.max(absentSinceMs, seenAtMs), graceMs);
    return check(Math.min(absentSinceMs + graceMs, retryMs));
  }
  if (push.nack ?? push.suspect) return check(0);
  if (push.removal) return check(push.removal.busyUntilMs);
  if (state === 'pushing') return check(push.busyUntilMs);
  if (removal && state === 'queued') return removal;
  // A downlink in flight cannot be taken out, and has until its expiry to be acked or nacked.
  if (removal) return check(Math.max(removal.atMs, push.retriedByTts ? 0 : expiresAtMs));
  return delaysSinceMs === undefined ? undefined : check(nextCheckAtMs(command, delaysSinceMs));
}

/** The ids of the commands that this one has replaced, once its push may have reached TTS. */
export function replacedBy(command: Command): string[] {
  return command.state !== 'pushing' && mayHaveArrived(command) ? (command.replaces ?? []) : [];
}

/** `Infinity` if there is no outcome to report. */
export function reportDueAtMs({ endedAtMs, report }: Command): number {
  if (endedAtMs === undefined || report === 'done') return Infinity;
  return report ? report.claimedAtMs + REPORTING_MS : 0;
}

/** The times, past ones too, at which the row needs something other than a step in the device's queue. */
export function ownTimesOf(command: Command, nowMs: number): number[] {
  const { hubMessage } = command;
  const times = [reportDueAtMs(command), stopAtMsOf(command)];
  if (settlementOf(command, nowMs)) times.push(nowMs);
  if (isOpen(command))
    times.push(command.giveUpAtMs ?? command.expiresAtMs, command.unverifiedUntilMs ?? Infinity);
  if (command.state === 'received') times.push(pushByMsOf(command));
  const isHeld = hubMessage && !hubMessage.settled && nowMs < hubMessage.endsAtMs;
  if (isHeld && (isOpen(command) || command.duplicateOf)) times.push(hubMessage.endsAtMs);
  return times;
}

/** `Infinity` if nothing is left to do. A command that waits in the ledger is always due, since it may be next. */
export function dueAtMsOf(command: Command, nowMs: number): number {
  return Math.min(
    ...ownTimesOf(command, nowMs),
    followUpOf(command)?.atMs ?? Infinity,
    command.state === 'received' ? (command.notBeforeMs ?? 0) : Infinity,
    replacedBy(command).length > 0 ? nowMs : Infinity,
  );
}

/** When the row next needs something done, or else when its retention ends. */
export function sweepAtMsOf(command: Command, nowMs: number): number {
  // The instance that has taken the report on may have died.
  if (reportDueAtMs(command) < Infinity) return nowMs;
  const dueAtMs = dueAtMsOf(command, nowMs);
  if (dueAtMs === Infinity) return (command.endedAtMs ?? nowMs) + command.retentionMs;
  return Math.min(dueAtMs, stopAtMsOf(command) - DEADLINE_AHEAD_MS);
}
