// A command as one JSON object, such as {"port":1,"payload":"AQ=="}.
import { didYouMean } from '../../helpers/did-you-mean';
import { type Json, type JsonObject, quote } from '../../helpers/json';
import type { CommandSettings } from '../config/settings';
import { invalid } from './exact-json';
import { meantBy, PROPERTY_NAMES, sameName, valueOf } from './names';
import { parseCloudMessage, type ParsedCommand } from './parse';

const inCamelCase = (name: string): string => name.charAt(0).toLowerCase() + name.slice(1);

const MEMBERS = [...PROPERTY_NAMES.map(inCamelCase), 'payload', 'messageId'];

function textOf(name: string, value: Json): string {
  if (Array.isArray(value) && sameName(name, 'gateways'))
    return value.map((id) => textOf('a gateway', id)).join();
  if (typeof value === 'object') throw invalid(`${quote(name)} must be a string, a number or a boolean`);
  return String(value);
}

export function parseEnvelope(envelope: JsonObject, settings: CommandSettings): ParsedCommand {
  const members = new Map<string, Json>();
  for (const [key, value] of Object.entries(envelope)) {
    const name = MEMBERS.find((each) => sameName(key, each));
    // Passing over a misspelt "payload" would send an empty frame.
    if (!name)
      throw invalid(
        `the command has an unknown member ${quote(key)}${didYouMean(meantBy(key) ?? key, MEMBERS)}`,
      );
    if (members.has(name)) throw invalid(`the member ${quote(name)} is given twice`);
    members.set(name, value);
  }
  const { payload = null, ...others } = Object.fromEntries(members);
  const properties = Object.fromEntries(
    Object.entries(others).flatMap(([name, value]) => (value === null ? [] : [[name, textOf(name, value)]])),
  );
  if (sameName(valueOf(properties, 'encoding') ?? '', 'binary'))
    throw invalid('JSON cannot hold a binary payload; use base64 or hex');
  // The number 10 could mean the byte 0A or the byte 10.
  if (properties['method-name'] === undefined && ['number', 'boolean'].includes(typeof payload))
    throw invalid('"payload" must be a string of hex or base64, or an object for the formatter');
  return parseCloudMessage(
    properties,
    Buffer.from(payload === null ? '' : JSON.stringify(payload)),
    settings,
  );
}
