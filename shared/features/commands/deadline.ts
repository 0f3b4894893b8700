import { SECOND_MS } from '../../helpers/time';
import { type Command, isOpen } from './command';

/** Taking it out needs a few calls, and a receive window opens some seconds after TTS has chosen its frame. */
const LEAD_MS = { least: 5 * SECOND_MS, most: 15 * SECOND_MS };

const CLOSE_MS = 2 * LEAD_MS.most;
const CLOSE_PAUSE_MS = 2 * SECOND_MS;

/** When to ask TTS again after `fromMs`. Close to a deadline there is no time for the usual pause. */
export function retryAtMs({ deadlineMs = 0, state }: Command, fromMs: number, pauseMs: number): number {
  const isClose = state !== 'sent' && fromMs < deadlineMs && fromMs > deadlineMs - CLOSE_MS;
  return fromMs + (isClose ? Math.min(pauseMs, CLOSE_PAUSE_MS) : pauseMs);
}

/** When it is to be taken out of TTS's queue for its deadline. Absent when that needs no doing. */
export function stopAtMsOf(command: Command): number | undefined {
  const { deadlineMs, enqueuedAtMs, withdrawal } = command;
  if (deadlineMs === undefined || withdrawal || !isOpen(command)) return undefined;
  return deadlineMs - Math.max(LEAD_MS.least, Math.min(LEAD_MS.most, (deadlineMs - enqueuedAtMs) / 2));
}
