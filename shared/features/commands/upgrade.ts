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

/** Format 2 believed every nack. An attempt that TTS does not have yet goes back to needing its proof. */
export function fromFormat2(stored: unknown): Command {
  const command = stored as Command;
  const { state, push, attempts, downlink } = command;
  if (!push) return command;
  if (state === 'received' && attempts > 0 && !downlink?.repeatable && !push.gatewayRefused) {
    const nack = { session: push.nack?.session, uplink: '' };
    return { ...command, state: 'sent', attempts: attempts - 1, push: { ...push, nack, over: undefined } };
  }
  // Its mark of the device's last frame matches none of today's, which leaves the removal unproven.
  const { activity } = (push.removal ?? {}) as { activity?: string };
  return { ...command, push: { ...push, removal: push.removal && { ...push.removal, lastFrame: activity } } };
}
