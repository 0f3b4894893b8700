import { SECOND_MS } from '../../helpers/time';
import { LOCK_MS } from '../../systems/azure/cloud-message';
import type { FeedbackRecord } from '../../systems/azure/hub-feedback';
import type { Command } from '../commands/command';
import type { HubMessage } from '../commands/hub-message';

type Unsettled = Command & { hubMessage: HubMessage };

/**
 * The commands that a feedback record is about. A message id may repeat or be absent, so the row itself must
 * bear the record out: we had not settled its message, and the hub has not delivered it since.
 */
export function givenUp(commands: Command[], { messageId, status, atMs }: FeedbackRecord): Command[] {
  const suspects = commands.filter((command): command is Unsettled => {
    const { hubMessage, timeline } = command;
    const deliveredAtMs = hubMessage?.lockedAtMs ?? timeline[0]?.atMs ?? Infinity;
    return (
      hubMessage !== undefined &&
      !hubMessage.settled &&
      command.messageId === messageId &&
      deliveredAtMs <= atMs
    );
  });
  if (status === 'Purged') return suspects;
  // HTTPS may give the expiry in whole seconds.
  const mayHaveExpired = ({ hubMessage }: Unsettled): boolean =>
    (hubMessage.mayExpireAtMs ?? hubMessage.expiresAtMs) <= atMs + SECOND_MS;
  if (status === 'Expired') return suspects.filter(mayHaveExpired);
  if (status !== 'DeliveryCountExceeded') return [];
  // One that has ended since still counts, so that the same record read twice does not fall on the next.
  return suspects
    .filter(
      ({ hubMessage, endedAtMs = Infinity }) => hubMessage.expiresAtMs > atMs && endedAtMs > atMs - LOCK_MS,
    )
    .toSorted(
      (a, b) => b.hubMessage.count - a.hubMessage.count || (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0),
    )
    .slice(0, 1);
}
