/** The hub holds a delivered message for this long, and offers no way to renew the lock. */
export const LOCK_MS = 60_000;

/** One delivery of a cloud-to-device message, the same over AMQP and HTTPS. */
export interface CloudMessage {
  lockToken: string;
  sequenceNumber: number | undefined;
  enqueuedAtMs: number | undefined;
  expiresAtMs: number | undefined;
  /** Earlier deliveries, as the hub counts them. Some hubs leave the count at 0. */
  deliveryCount: number;
  messageId: string | undefined;
  /** The sender's own properties, spelt as sent. */
  properties: Record<string, string>;
  body: Buffer;
}

export type Settlement = 'complete' | 'reject';
