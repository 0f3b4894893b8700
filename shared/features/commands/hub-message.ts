import { MINUTE_MS } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { CommandSettings, SettleOn } from '../config/settings';

/** How long before its expiry a message is settled. A listener acts on time, but poll mode may need a sweep. */
export const SETTLE_MARGIN_MS = { amqp: 2 * MINUTE_MS, https: 10 * MINUTE_MS };

/** One delivery of a cloud-to-device message. */
export interface Delivery {
  lockToken: string;
  via: 'amqp' | 'https';
  /** The number of deliveries as the hub counts them, this one included. */
  count: number;
  /** Until then an earlier message may be locked to a link or a poll that never recorded it. */
  earlierLockedUntilMs?: number;
}

/** The cloud-to-device message that a command came in. */
export interface HubMessage extends Delivery {
  /** Absent once the lock is known to be lost. */
  lockedAtMs?: number;
  maxDeliveries: number;
  /** When the hub gives the message up, and the earlier time at which we settle it instead. */
  expiresAtMs: number;
  endsAtMs: number;
  /** Nobody has said how long messages live, so from then on only a delivery shows that the hub still has this one. */
  mayExpireAtMs?: number;
  whenEnds: CommandSettings['whenHoldEnds'];
  settleOn: SettleOn;
  settled?: Settlement;
}
