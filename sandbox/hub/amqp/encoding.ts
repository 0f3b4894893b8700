import rhea, { type AmqpError, type Message } from 'rhea';
import { objectOf, textOf } from '../json';
import { type Content, toBytes } from '../messages';
import type { Refusal, RefusalName } from '../refusal';

const CONDITIONS: Partial<Record<RefusalName, string>> = {
  ArgumentInvalid: 'com.microsoft:argument-error',
  IotHubUnauthorizedAccess: 'amqp:unauthorized-access',
  IotHubUnauthorized: 'amqp:unauthorized-access',
  DeviceDisabled: 'amqp:unauthorized-access',
  IotHubQuotaExceeded: 'amqp:resource-limit-exceeded',
  DeviceMaximumQueueDepthExceeded: 'amqp:resource-limit-exceeded',
  OperationNotAvailableInCurrentTier: 'amqp:not-allowed',
  NotFound: 'amqp:not-found',
  DeviceNotFound: 'amqp:not-found',
  IotHubFailingOver: 'amqp:not-found',
  LinkCreationConflict: 'amqp:link:stolen',
  DeviceMessageLockLost: 'com.microsoft:message-lock-lost',
  MessageTooLarge: 'amqp:link:message-size-exceeded',
  ThrottlingException: 'com.microsoft:device-container-throttled',
};

export const amqpError = ({ name, code, message }: Refusal): AmqpError => ({
  condition: CONDITIONS[name] ?? 'amqp:internal-error',
  description: JSON.stringify({ errorCode: code, message }),
});

/** The bytes of a GUID as .NET lays them out: the first three groups are little-endian. */
export function guidBytes(guid: string): Buffer {
  const bytes = Buffer.from(guid.replaceAll('-', ''), 'hex');
  bytes.subarray(0, 4).swap32();
  bytes.subarray(4, 8).swap16();
  return bytes;
}

export function idText(id: Message['message_id']): string | undefined {
  return Buffer.isBuffer(id) ? rhea.uuid_to_string(id) : id?.toString();
}

export function bodyOf({ body }: Message): Buffer {
  const { content } = objectOf(body);
  if (Array.isArray(content)) return Buffer.concat(content.map(toBytes));
  return toBytes(content ?? body ?? undefined);
}

export const dataSection = (body: unknown): unknown => rhea.message.data_section(toBytes(body));

export function contentOf(message: Message): Content {
  const properties = Object.entries(objectOf(message.application_properties));
  return {
    body: bodyOf(message),
    properties: Object.fromEntries(properties.map(([name, value]) => [name, String(value)])),
    messageId: idText(message.message_id),
    correlationId: idText(message.correlation_id),
    contentType: textOf(message.content_type),
    contentEncoding: textOf(message.content_encoding),
  };
}

export function messageOf(content: Content): Message {
  return {
    body: dataSection(content.body),
    application_properties: content.properties,
    message_id: content.messageId,
    correlation_id: content.correlationId,
    content_type: content.contentType,
    content_encoding: content.contentEncoding,
  };
}
