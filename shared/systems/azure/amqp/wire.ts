import rhea, { type Message } from 'rhea';
import { memberOf } from '../../../helpers/errors';
import { USER_AGENT } from '../identity';

/** A property of every AMQP link. */
export const CLIENT_VERSION = { 'com.microsoft:client-version': USER_AGENT };

/** The body's bytes, copied out of the socket's buffer, whichever kind of section holds them. */
export function bodyOf(message: Message): Buffer {
  const body: unknown = message.body;
  const parts = [memberOf(body, 'content') ?? body].flat();
  return Buffer.concat(
    parts.map((part) => (Buffer.isBuffer(part) ? part : Buffer.from(typeof part === 'string' ? part : ''))),
  );
}

export function dataSection(body: string | Buffer): unknown {
  return rhea.message.data_section(Buffer.from(body));
}

/** An id or a property value. rhea gives a UUID as its 16 bytes. */
export function textOf(value: unknown): string | undefined {
  if (Buffer.isBuffer(value)) return value.length === 16 ? rhea.uuid_to_string(value) : value.toString();
  if (typeof value === 'string') return value;
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : undefined;
}
