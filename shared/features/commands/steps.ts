import type { Reason } from '../../helpers/errors';
import { type BadEnd, type Command, isBadEnd, isOpen, type Push, type State } from './command';

// The steps that every rule of the life cycle is made of.

const MAX_TIMELINE = 40;
/** As many as The Things Stack makes by itself. */
const DEFAULT_ATTEMPTS = 8;

const LATE: Reason = {
  code: 'past_deadline',
  message:
    'it went out after its deadline, since the connector could not take it out of the TTS queue in time',
};

export function noted(command: Command, atMs: number, what: string, detail?: string): Command {
  const repeats = command.timeline.some((entry) => entry.what === what && entry.detail === detail);
  if (repeats) return command;
  // The first entries and the newest are the ones that tell the story.
  const kept = command.timeline.length < MAX_TIMELINE ? command.timeline : command.timeline.slice(0, -1);
  return { ...command, timeline: [...kept, { atMs, what, detail }] };
}

export function withPush(command: Command, changes: Partial<Push>): Command {
  return command.push ? { ...command, push: { ...command.push, ...changes } } : command;
}

function fateOf({ transmissions, unseen, push }: Command): string {
  if (unseen) return '; nothing shows what became of an earlier push, which may have reached the device';
  if (transmissions === 0) return '';
  const times = transmissions === 1 ? 'once' : `${transmissions} times`;
  // An attempt before the latest has been proved unheard, or else `unseen` is set.
  const mayBeHeard = push?.id === '' || (push?.transmittedAtMs !== undefined && !(push.over && push.nack));
  return `; it was transmitted ${times}, and the device ${mayBeHeard ? 'may have received it' : 'did not hear it'}`;
}

/** A bad end vouches for every transmission, so after one that may have gone unseen it is `unknown`. */
export function ended(command: Command, nowMs: number, wanted: State, why?: Reason): Command {
  if (!isOpen(command)) return command;
  const bad = isBadEnd(wanted);
  if (command.ackedEarlier && (bad || wanted === 'unknown')) return ended(command, nowMs, 'acked');
  const state = bad && command.unseen ? 'unknown' : wanted;
  const late = command.late && (state === 'sent' || state === 'acked') ? LATE : undefined;
  const reason = why ? { code: why.code, message: why.message + (bad ? fateOf(command) : '') } : late;
  const withdrawal = command.withdrawal && { ...command.withdrawal, dueAtMs: undefined };
  const next = { ...command, state, reason, withdrawal, endedAtMs: nowMs, unverifiedUntilMs: undefined };
  return noted(next, nowMs, state, reason?.message);
}

/** A sender whose message is rejected must hear why, even if better news overtakes that report. */
export function keepingUnreported(command: Command): Command {
  const { state, reason, endedAtMs, transmissions, corrections, hubMessage, reported, unreported } = command;
  const rejects = isBadEnd(state) || hubMessage?.whenEnds === 'withdraw';
  if (!hubMessage || !rejects || (reported ?? unreported)) return command;
  return { ...command, unreported: { state, reason, endedAtMs, transmissions, corrections } };
}

/** News that is better than the outcome which the sender was given takes its place, and is reported too. */
export function corrected(command: Command, nowMs: number, state: State, why?: Reason): Command {
  const reopened = {
    ...command,
    endedAtMs: undefined,
    reported: undefined,
    reportingAtMs: undefined,
    corrections: (command.corrections ?? 0) + 1,
  };
  return ended(reopened, nowMs, state, why);
}

/** From here on the hub's lifetime, or a method's, no longer limits it. */
export function accepted(command: Command): Command {
  return { ...command, pushByMs: command.expiresAtMs };
}

/** Any news from TTS proves that the push arrived. It never moves a command back. */
export function arrived(command: Command, nowMs: number): Command {
  if (!isOpen(command) || (command.state !== 'received' && command.state !== 'pushing')) return command;
  const next = { ...accepted(command), state: 'queued', arrived: true, reason: undefined } as const;
  return noted(withPush(next, { seenAtMs: nowMs, absentSinceMs: undefined }), nowMs, 'queued');
}

/** Counts the latest push as transmitted, once. */
export function transmitted(command: Command, nowMs: number): Command {
  const { push } = command;
  if (push?.transmittedAtMs !== undefined || push?.gatewayRefused) return command;
  const next = { ...command, arrived: true, transmissions: command.transmissions + 1 };
  return withPush(next, { transmittedAtMs: nowMs, seenAtMs: nowMs, removal: undefined });
}

/** Whether the latest push, counted as tried, leaves another. A set time does not come again. */
export function hasAttemptsLeft({ downlink, attempts, ackedEarlier }: Command): boolean {
  const most = (downlink?.confirmed && downlink.maxAttempts) || DEFAULT_ATTEMPTS;
  return attempts + 1 < most && downlink?.sendAtMs === undefined && !ackedEarlier;
}

/** TTS does not have the latest push, so the command waits in the ledger again. */
export function takenBack(command: Command): Command {
  return withPush({ ...command, state: 'received', unverifiedUntilMs: undefined }, { over: true });
}

/** The device may have the latest push. Only a command that is safe to repeat goes again. */
export function inDoubt(command: Command, nowMs: number, reason: Reason): Command {
  const { downlink, state, withdrawal, origin } = command;
  // Later commands have waited only for one that is confirmed or still being pushed.
  const inTurn = state === 'pushing' || downlink?.confirmed;
  if (!downlink?.repeatable || !inTurn || withdrawal || !hasAttemptsLeft(command)) {
    return ended(command, nowMs, 'unknown', reason);
  }
  const next = { ...takenBack(command), unseen: true, attempts: command.attempts + 1 };
  return noted(origin === 'method' ? accepted(next) : next, nowMs, 'repeating', reason.message);
}

export function withdrawing(command: Command, nowMs: number, as: BadEnd, reason: Reason): Command {
  if (!isOpen(command) || command.withdrawal) return command;
  const next = { ...command, withdrawal: { as, reason, dueAtMs: nowMs } };
  return command.state === 'received' ? next : noted(next, nowMs, 'withdrawing', reason.message);
}
