import { SECOND_MS } from '../../helpers/time';
import { type Command, isOpen } from './command';

/** Taking it out needs a few calls, and a receive window opens some seconds after TTS has chosen its frame. */
const LEAD_MS = { least: 5 * SECOND_MS, most: 15 * SECOND_MS };

/** When it is to be taken out of TTS's queue for its deadline. Absent when that needs no doing. */
export function stopAtMsOf(command: Command): number | undefined {
  const { deadlineMs, enqueuedAtMs, withdrawal } = command;
  if (deadlineMs === undefined || withdrawal || !isOpen(command)) return undefined;
  return deadlineMs - Math.max(LEAD_MS.least, Math.min(LEAD_MS.most, (deadlineMs - enqueuedAtMs) / 2));
}
