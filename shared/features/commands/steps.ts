import type { Reason } from '../../helpers/errors';
import type { Command, State } from './command';

// The steps that every rule of the life cycle is made of.

const MAX_TIMELINE = 40;

export function noted(command: Command, atMs: number, what: string, detail?: string): Command {
  const repeats = command.timeline.some((entry) => entry.what === what && entry.detail === detail);
  if (repeats) return command;
  // The first entries and the newest are the ones that tell the story.
  const kept = command.timeline.length < MAX_TIMELINE ? command.timeline : command.timeline.slice(0, -1);
  return { ...command, timeline: [...kept, { atMs, what, detail }] };
}

/** A final state stays final. */
export function ended(command: Command, nowMs: number, state: State, why?: Reason): Command {
  if (command.endedAtMs !== undefined) return command;
  const doubt = command.inDoubt
    ? '; an earlier push got no answer and left no trace, but may have been sent'
    : '';
  const reason = why && { code: why.code, message: why.message + doubt };
  const withdrawal = command.withdrawal && { ...command.withdrawal, dueAtMs: undefined };
  const next = { ...command, state, reason, withdrawal, endedAtMs: nowMs, unverifiedUntilMs: undefined };
  return noted(next, nowMs, state, reason?.message);
}

/** Any news from TTS proves that the push arrived. It never moves a command back. */
export function arrived(command: Command, nowMs: number): Command {
  if (command.endedAtMs !== undefined || (command.state !== 'received' && command.state !== 'pushing'))
    return command;
  return noted({ ...command, state: 'queued', reason: undefined }, nowMs, 'queued');
}
