import { airtimeSeconds } from './band';
import { packetErrorRate } from './mac-state';
import { serverTime } from './messages';
import { type Json, type Session, type Stack, timestamp } from './model';
import { withoutZeros } from './wire';

export interface UplinkSettings {
  /** 1 unless given; 0 is a MAC-only frame, which has no payload. */
  port?: number;
  /** Bytes, or base64. */
  payload?: Uint8Array | string;
  /** What the uplink formatter makes of the payload. */
  decoded?: Json;
  /** The formatter's measurements. Each is also published as an `uplink_normalized`. */
  normalized?: Json[];
  /** Forces the ACK bit. Unless given, the device acknowledges the confirmed frame that it heard. */
  ack?: boolean;
  /** The Network Server acknowledges it at once, which uses the receive window. */
  confirmed?: boolean;
  /** No gateway hears it. */
  lost?: boolean;
  /** 7 unless given. A higher one leaves less room for a downlink in the window. */
  spreadingFactor?: number;
  /** Its `received_at`, in the envelope and inside; now unless given. */
  receivedAt?: string;
}

export const DEFAULT_SPREADING_FACTOR = 7;

const GATEWAY_IDS = { gateway_id: 'sandbox-gateway', eui: '02AB00000000FFFE' };
/** A frame's header and integrity code. */
const OVERHEAD_BYTES = 12;
const STATUS_ANSWER_BYTES = 3;

export function uplinkMessage(stack: Stack, session: Session, fCnt: number, settings: UplinkSettings): Json {
  const { port = 1, payload = 'AQ==', spreadingFactor = DEFAULT_SPREADING_FACTOR } = settings;
  const nowMs = stack.clock.now();
  const times = { time: timestamp(nowMs), timestamp: (nowMs * 1000) % 2 ** 32 };
  const bytes = typeof payload === 'string' ? Buffer.from(payload, 'base64') : Buffer.from(payload);
  const frameBytes =
    OVERHEAD_BYTES + (port ? 1 + bytes.length : 0) + (session.status === 'asked' ? STATUS_ANSWER_BYTES : 0);
  return withoutZeros({
    session_key_id: session.keyId,
    f_port: port,
    f_cnt: fCnt,
    frm_payload: port && bytes.toString('base64'),
    decoded_payload: port && settings.decoded,
    normalized_payload: port && settings.normalized,
    rx_metadata: [
      {
        gateway_ids: { ...GATEWAY_IDS },
        ...times,
        rssi: -70,
        channel_rssi: -70,
        snr: 7.5,
        uplink_token: btoa(`${GATEWAY_IDS.gateway_id} ${nowMs}`),
        received_at: serverTime(stack),
      },
    ],
    settings: {
      data_rate: { lora: { bandwidth: 125000, spreading_factor: spreadingFactor, coding_rate: '4/5' } },
      frequency: '868100000',
      ...times,
    },
    received_at: settings.receivedAt ?? serverTime(stack),
    confirmed: settings.confirmed,
    packet_error_rate: packetErrorRate(session),
    consumed_airtime: `${airtimeSeconds(frameBytes, spreadingFactor).toFixed(6)}s`,
  });
}

/** One `uplink_normalized` member for each measurement of an uplink. */
export function normalizedMessages({ decoded_payload, normalized_payload, ...frame }: Json): Json[] {
  const measurements: unknown[] = Array.isArray(normalized_payload) ? normalized_payload : [];
  return measurements.map((measurement) => ({ ...frame, normalized_payload: measurement }));
}
