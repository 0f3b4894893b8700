import { SECOND_MS } from '../../helpers/time';
import type { RadioState } from '../../systems/tts/network';
import { hasOtherEui } from '../devices/recipient';
import type { Command } from './command';
import { isPushOf } from './downlink';

// What the Network Server's record of a device proves about a command. Nothing is pushed again without proof.

/** An uplink that comes sooner after a class B or C downlink may have left the device before the downlink arrived. */
const CROSSING_MS = 5 * SECOND_MS;

/** A device sets the ACK bit only in its very next uplink, so that uplink must have been received, and lack the bit. */
export function wasNotHeard(command: Command, radio: RadioState): boolean {
  const { uplinks, downlinks, classA, confirmedByMs = Infinity } = radio;
  const isNewest = isPushOf(command, downlinks.at(-1)?.correlationIds);
  const decidedBy = command.push?.nack?.uplink ?? '';
  // Until another frame follows the downlink, its time is known. After that, only the nack names the uplink.
  const index = uplinks.findIndex(({ atMs, correlationIds }) =>
    isNewest ? atMs > confirmedByMs : correlationIds?.includes(decidedBy),
  );
  const [before, next] = [uplinks[index - 1], uplinks[index]];
  if (before?.fCnt === undefined || next?.fCnt !== before.fCnt + 1 || next.ack) return false;
  return classA || next.atMs >= confirmedByMs + CROSSING_MS;
}

/** Each frame that has come from the queue since `lastFrame` is known to be another downlink. */
export function wasNotSent(command: Command, { downlinks }: RadioState, lastFrame: string): boolean {
  const index = downlinks.findIndex(({ key }) => key === lastFrame);
  const since = downlinks.slice(index + 1).filter(({ hasPayload }) => hasPayload);
  return index >= 0 && since.every(({ correlationIds: ids }) => ids && !isPushOf(command, ids));
}

/** The command was sent before the device that now has the id was registered. */
export const predates = ({ enqueuedAtMs, recipient }: Command, { createdAtMs = 0 }: RadioState): boolean =>
  (recipient?.waitingSinceMs ?? enqueuedAtMs) < Math.floor(createdAtMs);

/** The command was meant for an earlier device with the same id. Without the Network Server, only the DevEUI tells. */
export function isForPredecessor(command: Command, current: RadioState | { knownEui?: string }): boolean {
  const { recipient = {}, enqueuedAtMs } = command;
  if (enqueuedAtMs < (recipient.ownerSinceMs ?? 0)) return true;
  if (!('uplinks' in current)) return hasOtherEui(recipient, current.knownEui);
  return (
    predates(command, current) || (recipient.isNamedByEui === true && hasOtherEui(recipient, current.devEui))
  );
}
