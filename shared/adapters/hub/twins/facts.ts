import type { Facts } from '../../../features/listen/share';
import { geopointOfLocation, positionOf, registryPositionOf } from '../../../features/uplink/position';
import { receivedAtMsOf } from '../../../features/uplink/telemetry';
import { isObject, type Json } from '../../../helpers/json';
import { isoTime } from '../../../helpers/time';
import { type TtsMessage, warningsText } from '../../../systems/tts/message';
import { fit, twinKey } from './fit';

/** With the locations and the acknowledgements, this stays under a twin's 32 KB and a queue message's 48. */
const MAX_PAYLOAD_BYTES = 20 * 1024;
const MAX_LOCATION_BYTES = 300;
const MAX_WARNINGS_BYTES = 1000;
const MAX_FACTS = 13;
const LOCATION_MEMBERS = ['latitude', 'longitude', 'altitude', 'accuracy', 'source'];

function locationsOf({ uplink_message: uplink, location_solved: solved }: TtsMessage): [string, Json][] {
  const found = Object.entries(isObject(uplink?.locations) ? uplink.locations : {});
  if (solved?.location)
    found.push([typeof solved.service === 'string' ? solved.service : 'solved', solved.location]);
  return found.flatMap(([service, location]): [string, Json][] => {
    if (!isObject(location) || !(location.latitude ?? location.longitude)) return [];
    // TTS leaves out a coordinate that is zero.
    const known = Object.entries(location).filter(([name]) => LOCATION_MEMBERS.includes(name));
    const value = { latitude: 0, longitude: 0, ...Object.fromEntries(known) };
    return [[`location.${twinKey(service.slice(0, 64))}`, fit(value, 2, MAX_LOCATION_BYTES)]];
  });
}

/** A tracker without a fix keeps its last one, unless TTS has a place for it. */
function geopointOf({ uplink_message: uplink, location_solved: solved }: TtsMessage): Json | undefined {
  if (!uplink) return geopointOfLocation(solved?.location);
  return positionOf(uplink.decoded_payload ?? {}) ?? registryPositionOf(uplink);
}

export function factsOf(message: TtsMessage, arrivedAtMs: number, withGeopoint: boolean): Facts {
  // A time in the future would hold back every report until then.
  const atMs = Math.min(arrivedAtMs, receivedAtMsOf(message, arrivedAtMs));
  const { uplink_message: uplink, join_accept: join } = message;
  const values: [string, Json][] = [];
  if (uplink ?? join) values.push(['lastSeenAt', isoTime(atMs)]);
  if (join) values.push(['joinedAt', isoTime(atMs)]);
  if (uplink?.decoded_payload) {
    const warnings = warningsText(uplink.decoded_payload_warnings);
    values.push(['decodedPayload', fit(uplink.decoded_payload, 1, MAX_PAYLOAD_BYTES)]);
    values.push(['decoderWarnings', warnings ? fit(warnings, 1, MAX_WARNINGS_BYTES) : null]);
  }
  const geopoint = withGeopoint && geopointOf(message);
  if (geopoint) values.push(['geopoint', geopoint]);
  const all = [...values, ...locationsOf(message)];
  return mergeFacts({}, Object.fromEntries(all.map(([path, value]) => [path, { atMs, value }])));
}

/** Messages overtake each other in queues, so the newer fact wins, not the later to arrive. */
export function mergeFacts(known: Facts | undefined, incoming: Facts): Facts {
  const merged = { ...known };
  for (const [path, fact] of Object.entries(incoming)) {
    const old = merged[path];
    const room = !path.startsWith('location.') || Object.keys(merged).length < MAX_FACTS;
    if (old ? fact.atMs >= old.atMs : room) merged[path] = fact;
  }
  return merged;
}
