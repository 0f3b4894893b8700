// Whether the network server takes an application's commands, going by the newest of them.
import { MINUTE_MS, spanText } from '../../../helpers/time';
import { type Command, hasArrived, isOpen } from '../../commands/command';
import type { Finding } from '../views';
import { finding } from './finding';

/** A short outage mends itself. */
const REFUSED_MS = { warning: MINUTE_MS, error: 5 * MINUTE_MS };
/** One or two commands that TTS refuses for good are their senders' mistakes, and the senders are told. */
const FEW = 3;

const isFailure = ({ what }: Command['timeline'][number]): boolean => what === 'push failed';

const hasRunOutOfTime = ({ state, reason }: Command): boolean =>
  state === 'expired' || reason?.code === 'not_pushed';

const firstFailureMsOf = ({ timeline }: Command): number => timeline.find(isFailure)?.atMs ?? Infinity;

/** `newest` has the newest first. Commands behind one that cannot be pushed are never tried, and say nothing. */
export function pushFindings(newest: Command[], nowMs: number): Finding[] {
  const tried = newest.filter(({ push, refusals }) => push !== undefined || refusals > 0);
  const taken = tried.findIndex(hasArrived);
  const refused = tried.slice(0, taken < 0 ? undefined : taken).filter(({ reason }) => reason);
  const why = refused[0]?.timeline.findLast(isFailure)?.detail ?? refused[0]?.reason?.message ?? '';
  const forMs = nowMs - Math.min(...refused.map(firstFailureMsOf));
  if (refused.some(isOpen) && forMs >= REFUSED_MS.warning) {
    const level = forMs < REFUSED_MS.error ? 'warning' : 'error';
    return [
      finding(
        level,
        'commands_refused',
        `No command has been pushed for ${spanText(forMs)}: ${why}.`,
        'Run ttn-azure doctor.',
      ),
    ];
  }
  const ended = refused.filter((command) => !isOpen(command));
  if (ended.length < FEW && !ended.some(hasRunOutOfTime)) return [];
  const fix = 'Run ttn-azure doctor. This clears when a command gets through.';
  return [finding('warning', 'commands_refused', `The last commands did not get through: ${why}.`, fix)];
}
