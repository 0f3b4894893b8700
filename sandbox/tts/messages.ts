import { randomUUID } from 'node:crypto';
import type { Device, Json, Stack } from './model';
import { timestamp } from './model';
import { unlessEmpty, withoutZeros } from './wire';

export interface UplinkSettings {
  /** 1 unless given; 0 is a MAC-only frame, which has no payload. */
  port?: number;
  /** Bytes, or base64. */
  payload?: Uint8Array | string;
  /** What the uplink formatter makes of the payload. */
  decoded?: Json;
  /** Whether the frame acknowledges the confirmed downlink in flight; true unless given. */
  ack?: boolean;
}

export const serverId = (prefix: string): string =>
  `${prefix}:01${randomUUID().replaceAll('-', '').slice(8).toUpperCase()}`;

export const mergeIds = (...lists: string[][]): string[] => [...new Set(lists.flat())].sort();

/** TTS's own times have nine decimals, which not every parser takes. */
export const serverTime = (stack: Stack): string => timestamp(stack.clock.now()).replace('Z', '000001Z');

export function idsOf(device: Device): Json {
  return withoutZeros({
    device_id: device.id,
    application_ids: { application_id: device.application.id },
    dev_eui: device.devEui?.toUpperCase(),
    join_eui: device.devEui && '02AB00000000FFFF',
  });
}

export function envelopeOf(stack: Stack, device: Device, correlationIds: string[]): Json {
  return {
    end_device_ids: withoutZeros({ ...idsOf(device), dev_addr: device.session?.devAddr }),
    correlation_ids: correlationIds,
    received_at: serverTime(stack),
  };
}

/** What the Application Server adds inside each message's type member. */
export function deviceFacts(stack: Stack, device: Device): Json {
  return withoutZeros({
    locations: unlessEmpty(device.locations),
    version_ids: unlessEmpty(device.versionIds),
    network_ids: withoutZeros({ net_id: '000013', tenant_id: stack.tenant, cluster_id: 'eu1' }),
    attributes: stack.options.attributesInMessages && unlessEmpty(device.attributes),
  });
}

export function uplinkMessage(
  stack: Stack,
  session: NonNullable<Device['session']>,
  { port = 1, payload = 'AQ==', decoded }: UplinkSettings,
): Json {
  const counter = (stack.clock.now() * 1000) % 2 ** 32;
  const bytes = typeof payload === 'string' ? Buffer.from(payload, 'base64') : Buffer.from(payload);
  return withoutZeros({
    session_key_id: session.keyId,
    f_port: port,
    f_cnt: session.fCntUp,
    frm_payload: port && bytes.toString('base64'),
    decoded_payload: port && decoded,
    rx_metadata: [
      {
        gateway_ids: { gateway_id: 'sandbox-gateway', eui: '02AB00000000FFFE' },
        timestamp: counter,
        rssi: -71,
        channel_rssi: -71,
        snr: 8.5,
      },
    ],
    settings: {
      data_rate: { lora: { bandwidth: 125000, spreading_factor: 7, coding_rate: '4/5' } },
      frequency: '868100000',
      timestamp: counter,
    },
    received_at: serverTime(stack),
    consumed_airtime: '0.056576s',
  });
}
