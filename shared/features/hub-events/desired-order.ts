import { readHex } from '../../helpers/bytes';
import { memberOf } from '../../helpers/errors';
import { isObject, type Json, type JsonObject } from '../../helpers/json';
import { type Payload } from '../commands/downlink';
import { type Order, orderOf } from '../commands/parse';
import { bytesPayload, decodedPayload, invalid } from '../commands/payload';
import type { CommandSettings } from '../config/settings';

export const DOWNLINK_PROPERTIES = ['decodedPayload', 'rawDownlink'];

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
  const bytes = typeof frame === 'string' ? readHex(frame) : undefined;
  if (!bytes) throw invalid('rawDownlink.framePayload must be bytes in hex, such as "BEEF"');
  return bytesPayload(bytes);
}

/** The downlink that `desired` describes after the change `changed`, in the format of The Things Industries. */
export function desiredOrder(desired: JsonObject, changed: JsonObject, settings: CommandSettings): Order {
  return orderOf(
    DOWNLINK_PROPERTIES.find((name) => setsAnything(changed[name])),
    () => {
      const { rawDownlink = {} } = desired;
      if (!isObject(rawDownlink)) throw invalid('rawDownlink must be an object');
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
      return { downlink: { port, confirmed, priority: 'NORMAL', queue, maxAttempts, payload } };
    },
  );
}
