import { memberOf } from '../../helpers/errors';
import { type JsonObject, listOf, stringOf } from '../../helpers/json';
import { NS_PER_MS, readExactTime } from './exact-time';
import type { RadioState, RecentDownlink, RecentUplink } from './network';

export const RADIO_MASK = [
  'session.started_at',
  'session.keys.session_key_id',
  'pending_session.keys.session_key_id',
  'mac_state.device_class',
  'mac_state.last_downlink_at',
  'mac_state.last_confirmed_downlink_at',
  'mac_state.pending_application_downlink.correlation_ids',
  'mac_state.recent_downlinks',
  'mac_state.recent_uplinks',
].join(',');

const RECENT_FRAMES = 20;

const at = (value: unknown, path: string): unknown => path.split('.').reduce(memberOf, value);

function timeOf(value: unknown): number | undefined {
  const time = readExactTime(value);
  return time && time.minuteMs + time.ns / NS_PER_MS;
}

function idsOf(frame: unknown): string[] | undefined {
  const ids = at(frame, 'correlation_ids');
  return Array.isArray(ids) ? ids.map(String) : undefined;
}

/** TTS leaves out a counter or a port that is 0. */
function uplinkOf(frame: unknown): RecentUplink {
  const data = at(frame, 'payload.mac_payload');
  return {
    atMs: timeOf(at(frame, 'received_at')) ?? NaN,
    fCnt: data ? Number(at(data, 'full_f_cnt') ?? 0) : undefined,
    ack: at(data, 'f_hdr.f_ctrl.ack') === true,
    correlationIds: idsOf(frame),
  };
}

function downlinksOf(device: JsonObject): RecentDownlink[] {
  const session = at(device, 'session.started_at');
  const frames = listOf(at(device, 'mac_state.recent_downlinks')).map((frame): RecentDownlink => {
    const data = at(frame, 'payload.mac_payload');
    const [port, fCnt] = [at(data, 'f_port'), at(data, 'full_f_cnt')];
    const key = JSON.stringify([session, data ? 'data' : 'join', port, fCnt]);
    return { key, hasPayload: port !== undefined, correlationIds: idsOf(frame) };
  });
  // A server that lists no frames must not seem to have sent none.
  const unlistedAt = frames.length === 0 ? at(device, 'mac_state.last_downlink_at') : undefined;
  const start = { key: JSON.stringify([session, unlistedAt]), hasPayload: false };
  return frames.length < RECENT_FRAMES ? [start, ...frames] : frames;
}

/** The Network Server's answer for the fields of `RADIO_MASK`. */
export function radioStateOf(device: JsonObject): RadioState {
  const state = device.mac_state;
  return {
    createdAtMs: timeOf(device.created_at),
    devEui: stringOf(at(device, 'ids.dev_eui')),
    session: stringOf(at(device, 'session.keys.session_key_id')),
    joining: at(device, 'pending_session.keys.session_key_id') !== undefined,
    classA: [undefined, 0, 'CLASS_A'].includes(at(state, 'device_class') as undefined),
    inFlight: idsOf(at(state, 'pending_application_downlink')),
    uplinks: listOf(at(state, 'recent_uplinks')).map(uplinkOf),
    downlinks: downlinksOf(device),
    confirmedByMs: timeOf(at(state, 'last_confirmed_downlink_at') ?? at(state, 'last_downlink_at')),
  };
}
