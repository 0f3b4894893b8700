import type { Queued, Via } from './lock-queue';
import { Refusal } from './refusal';

export interface Content {
  body: Buffer;
  /** Application properties, named as they were sent. */
  properties: Record<string, string>;
  messageId?: string;
  correlationId?: string;
  contentType?: string;
  contentEncoding?: string;
}

export interface Telemetry extends Content {
  deviceId: string;
  /** The `dt-subject` of a component's telemetry. */
  component?: string;
  via: Via;
  atMs: number;
}

export const ACKS = ['none', 'positive', 'negative', 'full'] as const;
export type Ack = (typeof ACKS)[number];

export interface CloudMessageInput extends Partial<Omit<Content, 'body'>> {
  /** Anything but a Buffer or a string is sent as JSON. */
  body?: unknown;
  ack?: Ack;
  ttlMs?: number;
}

export interface CloudMessage extends Content, Queued {
  deviceId: string;
  ack: Ack;
  sequenceNumber: number;
  enqueuedAtMs: number;
  /** The hub tells a device of no other expiry than one that the sender has set. */
  hasOwnExpiry: boolean;
}

export function toBytes(body: unknown): Buffer {
  if (Buffer.isBuffer(body)) return body;
  return Buffer.from(typeof body === 'string' ? body : body === undefined ? '' : JSON.stringify(body));
}

/** Properties count towards a message's size. */
export function sizeOf({ body, properties, messageId = '' }: Content): number {
  let bytes = body.length + messageId.length;
  for (const [name, value] of Object.entries(properties)) bytes += Buffer.byteLength(name + value);
  return bytes;
}

export function checkContent({ messageId = '' }: Content): void {
  if (!/^[ -~]{0,128}$/.test(messageId)) {
    throw new Refusal('ArgumentInvalid', 'A message id is at most 128 ASCII characters');
  }
}

export function checkSize(bytes: number, maxKilobytes: number): void {
  if (bytes > maxKilobytes * 1024) throw new Refusal('MessageTooLarge', `The limit is ${maxKilobytes} KB`);
}
