import { SECOND_MS } from '../../helpers/time';
import { type Command, isOpen } from './command';

/** Taking it out needs a few calls, and a receive window opens some seconds after TTS has chosen its frame. */
const LEAD_MS = { least: 5 * SECOND_MS, most: 15 * SECOND_MS };

const CLOSE_MS = 2 * LEAD_MS.most;
const CLOSE_PAUSE_MS = 2 * SECOND_MS;

/** Just after its deadline too, since the device may not have spoken yet. */
function isClose({ deadlineMs = -Infinity, state }: Command, nowMs: number): boolean {
  return state !== 'sent' && Math.abs(deadlineMs - nowMs) < CLOSE_MS;
}

/** When to ask TTS again after `fromMs`. Close to a deadline there is no time for the usual pause. */
export function retryAtMs(command: Command, fromMs: number, pauseMs: number): number {
  return fromMs + (isClose(command, fromMs) ? Math.min(pauseMs, CLOSE_PAUSE_MS) : pauseMs);
}

/** Taking it out of TTS's queue cannot wait behind other devices' calls. */
export function isUrgent(command: Command, nowMs: number): boolean {
  return command.withdrawal?.dueAtMs !== undefined && isClose(command, nowMs);
}

/** When it is to be taken out of TTS's queue for its deadline. Absent when that needs no doing. */
export function stopAtMsOf(command: Command): number | undefined {
  const { deadlineMs, enqueuedAtMs, withdrawal } = command;
  if (deadlineMs === undefined || withdrawal || !isOpen(command)) return undefined;
  return deadlineMs - Math.max(LEAD_MS.least, Math.min(LEAD_MS.most, (deadlineMs - enqueuedAtMs) / 2));
}
