import type { Message } from 'rhea';
import { memberOf } from '../../../helpers/errors';
import type { CloudMessage } from '../cloud-message';
import { bodyOf, textOf } from './wire';

/** The tag as .NET reads a GUID, with the first three groups little-endian. */
export function lockTokenOf(tag: Buffer | string): string {
  const bytes = Buffer.from(tag);
  if (bytes.length !== 16) return bytes.toString('hex');
  bytes.subarray(0, 4).reverse();
  bytes.subarray(4, 8).swap16();
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function numberOf(value: unknown): number | undefined {
  const number = Number(textOf(value));
  return Number.isSafeInteger(number) ? number : undefined;
}

/** A time that was never set comes as 0, or as the year 1. */
function timeOf(value: unknown): number | undefined {
  const timeMs = new Date(value as Date | string | number).getTime();
  return timeMs > 0 ? timeMs : undefined;
}

function sendersProperties(message: Message): Record<string, string> {
  return Object.fromEntries(
    Object.entries(message.application_properties ?? {})
      .filter(([name]) => !name.startsWith('iothub-'))
      .map(([name, value]) => [name, textOf(value) ?? '']),
  );
}

export function toCloudMessage(message: Message, tag: Buffer | string): CloudMessage {
  const annotation = (name: string): unknown => memberOf(message.message_annotations, name);
  return {
    lockToken: lockTokenOf(tag),
    sequenceNumber: numberOf(annotation('x-opt-sequence-number')),
    enqueuedAtMs: timeOf(annotation('iothub-enqueuedtime') ?? annotation('x-opt-enqueued-time')),
    expiresAtMs: timeOf(message.absolute_expiry_time),
    deliveryCount: numberOf(annotation('iothub-deliverycount')) ?? message.delivery_count ?? 0,
    messageId: textOf(message.message_id),
    properties: sendersProperties(message),
    body: bodyOf(message),
  };
}
