import type { Reason } from '../../helpers/errors';
import type { RadioState } from '../../systems/tts/network';
import { hasOtherEui } from '../devices/recipient';
import type { Command } from './command';

// A command belongs to the registration that it was sent to, and not to whichever device has that id later.

export const REPLACED: Reason = {
  code: 'device_replaced',
  message:
    'it was, or may have been, sent before the device that now has this id was registered, or to the identity of an earlier one',
};

export const predates = ({ enqueuedAtMs, recipient }: Command, { createdAtMs = 0 }: RadioState): boolean =>
  (recipient?.waitingSinceMs ?? enqueuedAtMs) < Math.floor(createdAtMs);

/** Where the Network Server cannot be asked, the DevEUI in our own record has to do. */
export function isForPredecessor(command: Command, current: RadioState | { knownEui?: string }): boolean {
  const { recipient = {}, enqueuedAtMs } = command;
  if (enqueuedAtMs < (recipient.ownerSinceMs ?? 0)) return true;
  if (!('uplinks' in current)) return hasOtherEui(recipient, current.knownEui);
  return (
    predates(command, current) || (recipient.isNamedByEui === true && hasOtherEui(recipient, current.devEui))
  );
}
