import { SECOND_MS } from '../../helpers/time';
import { LOCK_MS } from '../../systems/azure/cloud-message';
import type { FeedbackRecord } from '../../systems/azure/hub-feedback';
import type { Command, HubMessage } from '../commands/command';

type Unsettled = Command & { hold: HubMessage };

/**
 * The commands that a feedback record is about. A message id may repeat or be absent, so the row itself must
 * bear the record out: we had not settled its message, and the hub has not delivered it since.
 */
export function givenUp(commands: Command[], { messageId, status, atMs }: FeedbackRecord): Command[] {
  const suspects = commands.filter((command): command is Unsettled => {
    const { hold, timeline } = command;
    const deliveredAtMs = hold?.lockedAtMs ?? timeline[0]?.atMs ?? Infinity;
    return hold !== undefined && !hold.settled && command.messageId === messageId && deliveredAtMs <= atMs;
  });
  if (status === 'Purged') return suspects;
  // HTTPS may give the expiry in whole seconds.
  if (status === 'Expired') return suspects.filter(({ hold }) => hold.expiresAtMs <= atMs + SECOND_MS);
  if (status !== 'DeliveryCountExceeded') return [];
  // One that has ended since still counts, so that the same record read twice does not fall on the next.
  return suspects
    .filter(({ hold, endedAtMs = Infinity }) => hold.expiresAtMs > atMs && endedAtMs > atMs - LOCK_MS)
    .toSorted((a, b) => b.hold.count - a.hold.count || (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0))
    .slice(0, 1);
}
