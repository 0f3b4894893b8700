import { grouped } from '../../helpers/take';
import { MINUTE_MS } from '../../helpers/time';
import { type Command, isOpen } from './command';

// A sender whose call to the hub has timed out sends its message again, and the hub delivers both.

export const DUPLICATE_WITHIN_MS = 10 * MINUTE_MS;

export const mayHaveDuplicates = ({ origin, messageId, downlink, duplicateOf }: Command): boolean =>
  origin === 'c2d' && messageId !== undefined && downlink !== undefined && duplicateOf === undefined;

/** A command that was recorded after its expiry has ended already, but its sender must still hear of the original. */
export const mayBeDuplicate = (command: Command): boolean =>
  mayHaveDuplicates(command) &&
  !command.push &&
  (isOpen(command) || (command.state === 'expired' && command.report !== 'done'));

/** Without the expiry, which a sender may work out anew for each try. */
const contentOf = ({ name, downlink, recipient }: Command): string =>
  JSON.stringify([name, downlink, recipient?.assignment?.deviceId]);

const isRepeatedBy = ({ enqueuedAtMs, endedAtMs = Infinity }: Command, later: Command): boolean =>
  later.enqueuedAtMs < Math.max(endedAtMs, enqueuedAtMs + DUPLICATE_WITHIN_MS);

/** A waiting command that repeats another. `commands` are in their order, with those that TTS has had first. */
export function findDuplicate(commands: Command[]): { command: Command; original: Command } | undefined {
  for (const sameId of grouped(commands.filter(mayHaveDuplicates), ({ messageId }) => messageId).values()) {
    for (const alike of sameId.length > 1 ? grouped(sameId, contentOf).values() : []) {
      for (const [index, command] of alike.entries()) {
        const comesFirst = (other: Command, at: number): boolean => at < index || !mayBeDuplicate(other);
        const original =
          mayBeDuplicate(command) &&
          alike.find((other, at) => comesFirst(other, at) && isRepeatedBy(other, command));
        if (original) return { command, original };
      }
    }
  }
  return undefined;
}
