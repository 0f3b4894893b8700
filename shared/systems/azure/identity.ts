import { createHmac } from 'node:crypto';

/** What it takes to speak to a hub as one device. */
export interface HubIdentity {
  /** A host name, with `:port` where HTTPS is not on 443. */
  hub: string;
  amqpPort: number;
  deviceId: string;
  /** Base64: the device's own key, or the key of the policy `keyName`. */
  key: string;
  keyName?: string;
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
  { key, keyName }: { key: string; keyName?: string },
  expiresAtMs: number,
): string {
  const resource = encodeURIComponent(audience);
  const expiry = Math.ceil(expiresAtMs / 1000);
  const signature = encodeURIComponent(sign(key, `${resource}\n${expiry}`));
  const policy = keyName === undefined ? '' : `&skn=${encodeURIComponent(keyName)}`;
  return `SharedAccessSignature sr=${resource}&sig=${signature}&se=${expiry}${policy}`;
}

/** A token for one device. Its audience never holds the port. */
export function deviceToken(identity: HubIdentity, expiresAtMs: number): string {
  const audience = `${splitHost(identity.hub).hostname}/devices/${identity.deviceId}`;
  return sharedAccessSignature(audience, identity, expiresAtMs);
}
