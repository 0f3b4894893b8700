import type { Reason } from '../../helpers/errors';
import { HOUR_MS, MINUTE_MS } from '../../helpers/time';
import type { BadEnd, Command } from './command';
import { ended, noted } from './steps';

// Taking a command back. The reason says only what is known of the downlink's fate.

const LOOK_AGAIN_MS = 5 * MINUTE_MS;
/** An expired command whose queue stays out of reach for this long ends without a look. */
const OUT_OF_REACH_MS = HOUR_MS;

export function withdrawn(command: Command, nowMs: number, as: BadEnd, reason: Reason): Command {
  // Expiry overrules a withdrawal that has not worked; nothing else does.
  const asked = command.withdrawal && (as !== 'expired' || command.withdrawal.as === 'expired');
  if (command.endedAtMs !== undefined || asked) return command;
  return noted(
    { ...command, withdrawal: { as, reason, dueAtMs: nowMs } },
    nowMs,
    'withdrawing',
    reason.message,
  );
}

function endedWith(
  command: Command,
  nowMs: number,
  as: BadEnd,
  { code, message }: Reason,
  fate: string,
): Command {
  return ended(command, nowMs, as, { code, message: `${message}; ${fate}` });
}

const afterAnyTransmission = ({ state }: Command): string =>
  state === 'sent' ? ', after a transmission that was not acknowledged' : '';

/** Its sender is told now, and the downlink is still taken out if a look at `dueAtMs` finds it. */
function endedUnseen(command: Command, nowMs: number, reason: Reason, why: string, dueAtMs: number): Command {
  const fate =
    command.state === 'sent'
      ? 'it was transmitted, and no acknowledgement was heard'
      : `${why}, so it may have been sent, or may yet be`;
  const withdrawal = { as: 'expired', reason, dueAtMs } as const;
  return { ...endedWith(command, nowMs, 'expired', reason, fate), withdrawal };
}

export function leftQueue(command: Command, nowMs: number, found: boolean): Command {
  const { withdrawal } = command;
  if (withdrawal?.dueAtMs === undefined) return command;
  const { as, reason } = withdrawal;
  if (command.endedAtMs !== undefined) return { ...command, withdrawal: { as, reason } };
  if (found) {
    const fate = `it was taken out of the TTS queue${afterAnyTransmission(command)}`;
    return endedWith(command, nowMs, as, reason, fate);
  }
  // A queue looks empty while TTS encrypts it anew, so one look does not settle it.
  const dueAtMs = nowMs + LOOK_AGAIN_MS;
  return as === 'expired'
    ? endedUnseen(command, nowMs, reason, 'it was not found in the TTS queue', dueAtMs)
    : { ...command, withdrawal: { as, reason, dueAtMs } };
}

/** With TTS down or the API key revoked, an expired command must still get its outcome. */
export function unlessOutOfReach(command: Command, nowMs: number): Command {
  const { as, reason, dueAtMs = Infinity } = command.withdrawal ?? {};
  return as === 'expired' && reason && nowMs >= dueAtMs + OUT_OF_REACH_MS
    ? endedUnseen(command, nowMs, reason, 'the TTS queue could not be read or changed', dueAtMs)
    : command;
}

/** It counts as a withdrawal, so that a nack which brings the downlink back has it taken out. */
export function replaced(command: Command, nowMs: number, by: string): Command {
  if (command.endedAtMs !== undefined) return command;
  const message = `the command ${by} replaced the queue${afterAnyTransmission(command)}`;
  const reason = { code: 'replaced', message };
  return ended({ ...command, withdrawal: { as: 'withdrawn', reason } }, nowMs, 'withdrawn', reason);
}
