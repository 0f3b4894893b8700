import { SECOND_MS } from '../../helpers/time';
import type { RadioState } from '../../systems/tts/network';
import type { Command } from './command';
import { isPushOf } from './correlation';

// What the Network Server's recent frames prove about a command's latest push. Nothing is pushed again without proof.

/** An uplink that comes sooner after a class B or C downlink may have left the device before it. */
const CROSSING_MS = 5 * SECOND_MS;

/** A device sets the ACK bit only in its very next uplink, so that one must have been received, and lack it. */
export function wasNotHeard(command: Command, radio: RadioState): boolean {
  const { uplinks, downlinks, classA, confirmedByMs = Infinity } = radio;
  const isNewest = isPushOf(command, downlinks.at(-1)?.correlationIds);
  const decidedBy = command.push?.nack?.uplink ?? '';
  // While no other frame has followed it, its time is known. After that, only the nack names the uplink.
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
