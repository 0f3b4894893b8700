import type { Settlement } from '../../systems/azure/cloud-message';
import type { CommandSettings } from '../config/settings';

/** One delivery of a cloud-to-device message. */
export interface Delivery {
  lockToken: string;
  via: 'amqp' | 'https';
  /** As the hub counts them, this one included. */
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
  /** Nobody has said how long it lives, so from then on only a delivery shows that it still does. */
  mayExpireAtMs?: number;
  whenEnds: CommandSettings['whenHoldEnds'];
  settled?: Settlement;
}
