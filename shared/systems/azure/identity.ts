import { createHmac } from 'node:crypto';
import { HOUR_MS } from '../../helpers/time';

export const HUB_API_VERSION = '2021-04-12';
export const USER_AGENT = 'ttn-azure-connector';
export const TOKEN_LIFE_MS = HOUR_MS;

/** A base64 key: a device's own, or that of the policy `keyName`. */
export interface Signer {
  key: string;
  keyName?: string;
}

/** What it takes to call a hub as one device. */
export interface HubIdentity extends Signer {
  /** A host name, with `:port` where HTTPS is not on 443. */
  hub: string;
  amqpPort: number;
  deviceId: string;
  modelId?: string;
}

export function splitHost(host: string): { hostname: string; port: number } {
  const [hostname = '', port = '443'] = host.split(':');
  return { hostname, port: Number(port) };
}

function sign(base64Key: string, text: string): string {
  return createHmac('sha256', Buffer.from(base64Key, 'base64')).update(text).digest('base64');
}

/** The key of one member of a DPS enrolment group. */
export function deriveDeviceKey(groupKey: string, registrationId: string): string {
  return sign(groupKey, registrationId);
}

export function sharedAccessSignature(
  audience: string,
  { key, keyName }: Signer,
  expiresAtMs: number,
): string {
  const resource = encodeURIComponent(audience);
  const expiry = Math.ceil(expiresAtMs / 1000);
  const signature = encodeURIComponent(sign(key, `${resource}\n${expiry}`));
  const policy = keyName === undefined ? '' : `&skn=${encodeURIComponent(keyName)}`;
  return `SharedAccessSignature sr=${resource}&sig=${signature}&se=${expiry}${policy}`;
}

/** A token's audience never holds the port. */
export const deviceAudience = ({ hub, deviceId }: HubIdentity): string =>
  `${splitHost(hub).hostname}/devices/${deviceId}`;

export const deviceToken = (identity: HubIdentity, expiresAtMs: number): string =>
  sharedAccessSignature(deviceAudience(identity), identity, expiresAtMs);

/** A token for all of a hub or a DPS instance. */
export const policyToken = (policy: Signer & { host: string }, expiresAtMs: number): string =>
  sharedAccessSignature(splitHost(policy.host).hostname, policy, expiresAtMs);
