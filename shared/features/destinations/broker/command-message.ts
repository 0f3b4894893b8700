import { isObject, type Json, quote, tryParseJson } from '../../../helpers/json';
import type { MqttMessage } from '../../../systems/mqtt/client';
import { type Order, orderOf, parseCloudMessage } from '../../commands/parse';
import { invalid } from '../../commands/payload';
import type { CommandSettings } from '../../config/settings';
import { didYouMean } from '../../config/validate';

const SETTINGS = [
  'port',
  'confirmed',
  'priority',
  'queue',
  'maxAttempts',
  'encoding',
  'settleOn',
  'repeatable',
  'sendAt',
  'gateways',
  'method-name',
];
const MEMBERS = [...SETTINGS, 'payload', 'messageId'];

const sameName = (a: string, b: string): boolean => a.trim().toLowerCase() === b.toLowerCase();

/** Names match in any letter case, as a hub message's properties do. */
function valueOf<T>(members: Record<string, T>, name: string): T | undefined {
  return Object.entries(members).find(([key]) => sameName(key, name))?.[1];
}

function textOf(name: string, value: Json): string {
  if (Array.isArray(value) && sameName(name, 'gateways'))
    return value.map((id) => textOf('a gateway', id)).join();
  if (typeof value === 'object') throw invalid(`${quote(name)} must be a string, a number or a boolean`);
  return String(value);
}

function parseEnvelope(envelope: Json | undefined, settings: CommandSettings): Order {
  if (!isObject(envelope)) {
    throw invalid('a command needs the user property Port, or a JSON body like {"port":1,"payload":"AQ=="}');
  }
  const properties: Record<string, string> = {};
  for (const [key, value] of Object.entries(envelope)) {
    const name = MEMBERS.find((each) => sameName(key, each));
    // Passing over a misspelt "payload" would send an empty frame.
    if (!name) throw invalid(`the command has an unknown member ${quote(key)}${didYouMean(key, MEMBERS)}`);
    if (name !== 'payload' && value !== null) properties[key] = textOf(key, value);
  }
  if (sameName(valueOf(properties, 'encoding') ?? '', 'binary'))
    throw invalid('JSON cannot hold a binary payload; use base64 or hex');
  const payload = valueOf(envelope, 'payload') ?? null;
  return parseCloudMessage(
    properties,
    Buffer.from(payload === null ? '' : JSON.stringify(payload)),
    settings,
  );
}

/** With the user property `Port` or `method-name` it reads like a hub message. Otherwise it is a JSON envelope. */
export function parseBrokerCommand(
  { userProperties, payload }: Pick<MqttMessage, 'userProperties' | 'payload'>,
  settings: CommandSettings,
): { order: Order; messageId?: string } {
  const has = (name: string): boolean => valueOf(userProperties, name) !== undefined;
  const idProperty = valueOf(userProperties, 'messageId');
  const withId = (order: Order, id: Json | undefined): { order: Order; messageId?: string } => ({
    order,
    messageId: typeof id === 'number' || (typeof id === 'string' && id !== '') ? String(id) : undefined,
  });
  if (has('port') || has('method-name'))
    return withId(parseCloudMessage(userProperties, payload, settings), idProperty);
  const envelope = tryParseJson(payload.toString('utf8').trim());
  const order = orderOf(undefined, () => {
    const stray = SETTINGS.find(has);
    if (stray) throw invalid(`the user property ${stray} needs the user property Port beside it`);
    return parseEnvelope(envelope, settings);
  });
  return withId(order, (isObject(envelope) ? valueOf(envelope, 'messageId') : undefined) ?? idProperty);
}
