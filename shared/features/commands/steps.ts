import type { Reason } from '../../helpers/errors';
import {
  type ArrivedCommand,
  type BadEnd,
  type Command,
  type EndedCommand,
  isBadEnd,
  type OpenCommand,
  type Outcome,
  type Push,
  type PushedCommand,
  type WaitingCommand,
} from './command';

// The changes of a row that every rule of the life cycle is made of.

const MAX_TIMELINE = 40;
/** As many as The Things Stack makes by itself. */
const DEFAULT_ATTEMPTS = 8;

const LATE: Reason = {
  code: 'past_deadline',
  message:
    'it went out after its deadline, since the connector could not take it out of the TTS queue in time',
};

/** Adds an entry to the timeline, unless the same entry is there already. */
export function noted<C extends Command>(command: C, atMs: number, what: string, detail?: string): C {
  const repeats = command.timeline.some((entry) => entry.what === what && entry.detail === detail);
  if (repeats) return command;
  // A full timeline keeps its first entries and the newest.
  const kept = command.timeline.length < MAX_TIMELINE ? command.timeline : command.timeline.slice(0, -1);
  return { ...command, timeline: [...kept, { atMs, what, detail }] };
}

export function withPush<C extends { push: Push }>(command: C, changes: Partial<Push>): C {
  return { ...command, push: { ...command.push, ...changes } };
}

/** What the sender of a command that ends badly is told of its transmissions. */
function transmissionsText({ transmissions, unseen, push, state }: Command): string {
  if (unseen) return '; nothing shows what became of an earlier push, which may have reached the device';
  if (transmissions === 0) return '';
  const times = transmissions === 1 ? 'once' : `${transmissions} times`;
  // A nacked push is back in `received` only on proof that it was not heard, or else `unseen` is set.
  const mayBeHeard =
    push?.retriedByTts ?? (push?.transmittedAtMs !== undefined && !(state === 'received' && push.nack));
  return `; it was transmitted ${times}, and the device ${mayBeHeard ? 'may have received it' : 'did not hear it'}`;
}

type Ending = [state: 'sent' | 'acked'] | [state: 'queued' | BadEnd | 'unknown', reason: Reason];

/** A bad end vouches for every transmission, so it becomes `unknown` if one may have gone unseen. */
function outcomeOf(command: Command, ending: Ending): Outcome {
  if (ending.length === 1) return { state: ending[0], reason: command.late ? LATE : undefined };
  const [state, { code, message }] = ending;
  if (command.ackedEarlier && state !== 'queued') return outcomeOf(command, ['acked']);
  if (!isBadEnd(state)) return { state, reason: { code, message } };
  const reason = { code, message: message + transmissionsText(command) };
  return { state: command.unseen ? 'unknown' : state, reason };
}

/** Clears the members that only an open command has. */
export const CLOSED = {
  pushByMs: undefined,
  graceMs: undefined,
  undecidedMs: undefined,
  attempts: undefined,
  notBeforeMs: undefined,
  ackedEarlier: undefined,
  lastAttempt: undefined,
  giveUpAtMs: undefined,
  gapUntilMs: undefined,
  unverifiedUntilMs: undefined,
};

function withOutcome(command: Command, nowMs: number, outcome: Outcome): EndedCommand {
  const next = { ...command, ...CLOSED, ...outcome, endedAtMs: nowMs, duplicateOf: undefined };
  return noted(withRemovalAt(next, undefined), nowMs, outcome.state, outcome.reason?.message);
}

export function ended(command: OpenCommand, nowMs: number, ...ending: Ending): EndedCommand {
  return withOutcome(command, nowMs, outcomeOf(command, ending));
}

/** A late downlink event has changed the outcome. The new outcome is reported too. */
export function corrected(command: EndedCommand, nowMs: number, ...ending: Ending): EndedCommand {
  const next = withOutcome(command, nowMs, outcomeOf(command, ending));
  return { ...next, duplicateOf: undefined, report: undefined, corrections: (command.corrections ?? 0) + 1 };
}

/** For a command that was never pushed. */
export function asDuplicate(command: Command, nowMs: number, duplicateOf: string): EndedCommand {
  const message = `it is the command ${duplicateOf} again, and has its outcome`;
  const outcome = { state: 'withdrawn', reason: { code: 'duplicate', message } } as const;
  return {
    ...withOutcome(command, nowMs, outcome),
    ...outcome,
    duplicateOf,
    push: undefined,
    report: 'done',
  };
}

/** From here on, the lifetime of a hub's message or of a method call no longer limits when it is pushed. */
export function accepted<C extends OpenCommand>(command: C): C {
  return { ...command, pushByMs: command.expiresAtMs };
}

export function pushing(command: WaitingCommand, push: Push): PushedCommand {
  return { ...command, state: 'pushing', push, gapUntilMs: undefined };
}

/** Any downlink event proves that the push arrived. Never moves a command back. */
export function arrived(command: PushedCommand, nowMs: number): ArrivedCommand {
  if (command.state !== 'pushing') return command;
  const next = { ...accepted(command), state: 'queued', queuedIn: 'network', reason: undefined } as const;
  return noted(withPush(next, { seenAtMs: nowMs, absentSinceMs: undefined }), nowMs, 'queued');
}

/** Counts the latest push as transmitted, once. */
export function transmitted<C extends Command & { push: Push }>(command: C, nowMs: number): C {
  if (command.push.transmittedAtMs !== undefined || command.push.gatewayRefused) return command;
  const next = { ...command, queuedIn: 'network', transmissions: command.transmissions + 1 };
  return withPush(next, { transmittedAtMs: nowMs, seenAtMs: nowMs, removal: undefined });
}

/** Whether another attempt may follow the latest push. A set time does not come again. */
export function hasAttemptsLeft({ downlink, attempts, ackedEarlier }: OpenCommand): boolean {
  const most = (downlink.confirmed && downlink.maxAttempts) || DEFAULT_ATTEMPTS;
  return attempts + 1 < most && downlink.sendAtMs === undefined && !ackedEarlier;
}

/** TTS does not have the latest push, so the command waits in the ledger again. */
export function takenBack(command: PushedCommand): WaitingCommand {
  return { ...command, state: 'received', unverifiedUntilMs: undefined };
}

/** The device may have the latest push. Only a command that is safe to repeat is pushed again. */
export function inDoubt(command: PushedCommand, nowMs: number, reason: Reason): Command {
  const { downlink, state, withdrawal, origin } = command;
  // Later commands have waited only for a command that is confirmed or still being pushed.
  const keepsOrder = state === 'pushing' || downlink.confirmed;
  if (!downlink.repeatable || !keepsOrder || withdrawal || !hasAttemptsLeft(command))
    return ended(command, nowMs, 'unknown', reason);
  const next = { ...takenBack(command), unseen: true, attempts: command.attempts + 1 };
  return noted(origin === 'method' ? accepted(next) : next, nowMs, 'repeating', reason.message);
}

/** The first reason for a withdrawal is the one that counts. */
export function withdrawing<C extends OpenCommand>(command: C, nowMs: number, as: BadEnd, reason: Reason): C {
  if (command.withdrawal) return command;
  const next = { ...command, withdrawal: { as, reason, dueAtMs: nowMs } };
  return command.state === 'received' ? next : noted(next, nowMs, 'withdrawing', reason.message);
}

/** Sets when a command that is being withdrawn is next to be taken out of the TTS queue. */
export function withRemovalAt<C extends Command>(command: C, dueAtMs: number | undefined): C {
  return command.withdrawal ? { ...command, withdrawal: { ...command.withdrawal, dueAtMs } } : command;
}
