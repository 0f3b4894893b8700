import { randomUUID } from 'node:crypto';
import { type Device, isHosted, type Json, type MessageType, type Stack, timestamp } from './model';
import { unlessEmpty, withoutZeros } from './wire';

export const serverId = (prefix: string): string =>
  `${prefix}:01${randomUUID().replaceAll('-', '').slice(8).toUpperCase()}`;

export const rpcId = (method: string): string => serverId(`rpc:/ttn.lorawan.v3.${method}`);

/** The correlation ids of a frame that a gateway heard. */
export const newUplinkIds = (): string[] => [serverId('gs:uplink'), rpcId('GsNs/HandleUplink')];

/** The ids of a message that the Network Server passes on. One that no uplink caused gets an `as:up`. */
export const passedOn = (uplinkIds: string[] | undefined): string[] =>
  mergeIds(uplinkIds ?? [serverId('as:up')], [rpcId('NsAs/HandleUplink')]);

export const mergeIds = (...lists: string[][]): string[] => [...new Set(lists.flat())].sort();

const latest = new WeakMap<Stack, { atMs: number; microseconds: number }>();

/** TTS's own times have nine decimals, which not every parser takes. No two are the same. */
export function serverTime(stack: Stack): string {
  const atMs = stack.clock.now();
  const last = latest.get(stack);
  const microseconds = last?.atMs === atMs ? Math.min(999, last.microseconds + 1) : 1;
  latest.set(stack, { atMs, microseconds });
  return timestamp(atMs).replace('Z', `${String(microseconds).padStart(3, '0')}001Z`);
}

export function idsOf(device: Device): Json {
  return withoutZeros({
    device_id: device.id,
    application_ids: { application_id: device.application.id },
    dev_eui: device.devEui?.toUpperCase(),
    join_eui: device.joinEui?.toUpperCase() ?? (device.devEui && '02AB00000000FFFF'),
  });
}

export function envelopeOf(
  stack: Stack,
  device: Device,
  correlationIds: string[],
  { hasAddress = true } = {},
): Json {
  return {
    end_device_ids: withoutZeros({ ...idsOf(device), dev_addr: hasAddress && device.session?.devAddr }),
    correlation_ids: correlationIds,
    received_at: serverTime(stack),
  };
}

/** What the Application Server adds inside each message's type member. Version 3.32 does so for uplinks alone. */
export function deviceFacts(stack: Stack, device: Device, type: MessageType): Json {
  const hosted = isHosted(stack, device.application);
  if (!hosted && !type.startsWith('uplink_')) return {};
  return withoutZeros({
    locations: unlessEmpty(device.locations),
    version_ids: unlessEmpty(device.versionIds),
    network_ids: withoutZeros({ net_id: '000013', tenant_id: stack.tenant, cluster_id: hosted && 'eu1' }),
    attributes: hosted && stack.options.attributesInMessages && unlessEmpty(device.attributes),
  });
}
