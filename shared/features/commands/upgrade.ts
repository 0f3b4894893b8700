import { SECOND_MS } from '../../helpers/time';
import type { Command, Push } from './command';
import type { HubMessage } from './hub-message';

/** The members of a format 1 row that have changed. */
interface Format1 extends Omit<
  Command,
  'push' | 'graceMs' | 'undecidedMs' | 'refusals' | 'attempts' | 'transmissions'
> {
  hold?: HubMessage;
  push?: Pick<Push, 'busyUntilMs' | 'absentSinceMs' | 'published'> & {
    count: number;
    graceMs: number;
    replaces?: string[];
  };
  /** A push was taken to be lost, and the command was to be pushed again. */
  inDoubt?: boolean;
}

/** A format 1 row in format 2. Its push has no id, and TTS makes its attempts. */
export function fromFormat1(stored: unknown): Command {
  const { hold, push, inDoubt, ...rest } = stored as Format1;
  const entries = (what: string): Command['timeline'] => rest.timeline.filter((entry) => entry.what === what);
  const [sent] = entries('sent');
  const [queued] = entries('queued');
  // It must not be pushed again after all, so it goes back to being looked for.
  const state = inDoubt && rest.state === 'received' ? 'pushing' : rest.state;
  return {
    ...rest,
    state,
    hubMessage: hold,
    graceMs: push?.graceMs ?? 30 * SECOND_MS,
    undecidedMs: 360 * SECOND_MS,
    refusals: 0,
    attempts: 0,
    transmissions: Math.max(entries('nack').length, sent || rest.state === 'acked' ? 1 : 0),
    arrived: queued && true,
    pushByMs: queued ? rest.expiresAtMs : rest.pushByMs,
    unseen: inDoubt,
    replaces: push?.replaces,
    push: push && {
      id: '',
      busyUntilMs: push.busyUntilMs,
      absentSinceMs: state === 'pushing' ? push.absentSinceMs : undefined,
      published: push.published,
      over: state === 'received' || undefined,
      transmittedAtMs: sent?.atMs,
      seenAtMs: (sent ?? queued)?.atMs,
    },
  };
}

/** Format 2 believed every nack. A further attempt is given up unless it has gone out, since nothing proves it safe. */
export function fromFormat2(stored: unknown): Command {
  const command = stored as Command;
  const { attempts, downlink, endedAtMs, withdrawal } = command;
  if (attempts === 0 || downlink?.repeatable === true || endedAtMs !== undefined) return command;
  const reason = { code: 'nack_unverified', message: 'an earlier release had not checked its nack' };
  return { ...command, unseen: true, withdrawal: withdrawal ?? { as: 'withdrawn', reason, dueAtMs: 0 } };
}
