import type { Payload } from '../../../features/commands/downlink';
import { invalid } from '../../../features/commands/exact-json';
import { isMisspelt } from '../../../features/commands/names';
import { expiryIn, type ParsedCommand, parseOrRefuse } from '../../../features/commands/parse';
import { decodedPayload, textPayload } from '../../../features/commands/payload';
import type { CommandSettings } from '../../../features/config/settings';
import { didYouMean } from '../../../helpers/did-you-mean';
import { memberOf } from '../../../helpers/errors';
import { isObject, type Json, type JsonObject, quote } from '../../../helpers/json';

const PROPERTIES = ['decodedPayload', 'rawDownlink'];
const RAW_MEMBERS = ['fPort', 'framePayload', 'confirmed', 'operation', 'expiresAt', 'ttlSeconds'];

/** The downlink property that a desired property is, or is a near miss of. */
export const meantPropertyOf = (name: string): string | undefined =>
  PROPERTIES.find((each) => isMisspelt(name, each));

/** Passing over a misspelt name would send an empty frame, or an unconfirmed one. */
function refuseUnknown(members: JsonObject, known: string[], prefix = ''): void {
  const name = Object.keys(members).find((each) => !known.includes(each) && !each.startsWith('$'));
  if (name !== undefined)
    throw invalid(`${quote(prefix + name)} is not known, so set it to null${didYouMean(name, known)}`);
}

/** A patch that only clears members asks for nothing. */
export function setsAnything(patch: unknown): boolean {
  return isObject(patch) ? Object.values(patch).some(setsAnything) : patch !== null && patch !== undefined;
}

function payloadOf(decoded: Json | undefined, frame: Json | undefined, changed: JsonObject): Payload {
  // TTS sends the bytes when it has both, but bytes left from an earlier change must not stand in for this one.
  const frameIsStale = setsAnything(changed.decodedPayload) && !memberOf(changed.rawDownlink, 'framePayload');
  if (decoded !== undefined && (frame === undefined || frame === '' || frameIsStale)) {
    if (!isObject(decoded)) throw invalid('decodedPayload must be an object');
    return decodedPayload(decoded);
  }
  if (frame === undefined) return { kind: 'none' };
  if (typeof frame !== 'string')
    throw invalid('rawDownlink.framePayload must be bytes in hex, such as "BEEF"');
  return textPayload(frame, { encoding: 'hex', what: 'rawDownlink.framePayload' });
}

/** The downlink that `desired` describes after the change `changed`, in the format of The Things Industries. */
export function desiredCommand(
  desired: JsonObject,
  changed: JsonObject,
  settings: CommandSettings,
): ParsedCommand {
  return parseOrRefuse(
    PROPERTIES.find((name) => setsAnything(changed[name])),
    () => {
      const { rawDownlink = {} } = desired;
      if (!isObject(rawDownlink)) throw invalid('rawDownlink must be an object');
      refuseUnknown(desired, PROPERTIES);
      refuseUnknown(rawDownlink, RAW_MEMBERS, 'rawDownlink.');
      const { fPort: port = 0, confirmed = false, operation: queue = 'push', framePayload } = rawDownlink;
      const payload = payloadOf(desired.decodedPayload, framePayload, changed);
      // A payload formatter may choose the port.
      const leastPort = payload.kind === 'decoded' ? 0 : 1;
      if (typeof port !== 'number' || !Number.isInteger(port) || port < leastPort || port > 223) {
        throw invalid('rawDownlink.fPort must be a number from 1 to 223');
      }
      if (typeof confirmed !== 'boolean') throw invalid('rawDownlink.confirmed must be true or false');
      if (queue !== 'push' && queue !== 'replace')
        throw invalid('rawDownlink.operation must be push or replace');
      const { maxAttempts } = settings;
      const texts = Object.entries(rawDownlink).map(([name, value]): [string, string] => [
        name,
        typeof value === 'string' ? value : JSON.stringify(value),
      ]);
      const downlink = { port, confirmed, priority: 'NORMAL', queue, maxAttempts, payload } as const;
      return { downlink, ...expiryIn(Object.fromEntries(texts)) };
    },
  );
}
