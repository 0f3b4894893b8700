import { SECOND_MS } from '../../helpers/time';
import type { SettleOn } from '../config/settings';
import type { Command, HubMessage, Push } from './command';
import { CLOSED } from './steps';

// The only file that knows the ledger's older formats. A row passes through each later format as it is read.

/** One shape for all states. Format 3 has it too. */
interface Format2 extends Omit<Command, 'push' | 'hubMessage' | 'queuedIn' | 'report'> {
  /** `over` says the same as the state `received`. */
  push?: Push & { over?: boolean };
  hubMessage?: Omit<HubMessage, 'settleOn'>;
  settleOn: SettleOn;
  deferred?: boolean;
  arrived?: boolean;
  reportingAtMs?: number;
  reported?: boolean;
}

interface Format1 extends Omit<Format2, 'push'> {
  hold?: Format2['hubMessage'];
  push?: Pick<Push, 'busyUntilMs' | 'absentSinceMs' | 'published'> & { graceMs: number; replaces?: string[] };
  /** A push was taken to be lost, and the command was to be pushed again. */
  inDoubt?: boolean;
}

export function fromFormat1(stored: unknown): Format2 {
  const { hold, push, inDoubt, ...rest } = stored as Format1;
  const entries = (what: string): Command['timeline'] => rest.timeline.filter((entry) => entry.what === what);
  const [sent] = entries('sent');
  const [queued] = entries('queued');
  // A command in doubt must not be pushed again after all, so it goes back to having its queue checked.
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
      transmittedAtMs: sent?.atMs,
      seenAtMs: (sent ?? queued)?.atMs,
    },
  };
}

/** Format 2 believed every nack. Nothing proves a further attempt safe, so it is given up unless it has gone out. */
export function fromFormat2(stored: unknown): Format2 {
  const command = stored as Format2;
  const { attempts, downlink, endedAtMs, withdrawal } = command;
  if (!attempts || downlink?.repeatable === true || endedAtMs !== undefined) return command;
  const reason = { code: 'nack_unverified', message: 'an earlier release had not checked its nack' };
  return { ...command, unseen: true, withdrawal: withdrawal ?? { as: 'withdrawn', reason, dueAtMs: 0 } };
}

export function fromFormat3(stored: unknown): Command {
  const { push, hubMessage, settleOn, deferred, arrived, reportingAtMs, reported, ...rest } =
    stored as Format2;
  return {
    queuedIn: arrived ? 'network' : deferred ? 'ledger' : undefined,
    report: reported ? 'done' : reportingAtMs === undefined ? undefined : { claimedAtMs: reportingAtMs },
    ...rest,
    hubMessage: hubMessage && { ...hubMessage, settleOn },
    // Only format 1 made pushes with no id, and left their further attempts to TTS.
    push: push && { ...push, over: undefined, retriedByTts: push.id === '' || undefined },
    gapUntilMs: rest.state === 'received' ? rest.gapUntilMs : undefined,
    ...(rest.endedAtMs === undefined ? {} : CLOSED),
  } as Command;
}
