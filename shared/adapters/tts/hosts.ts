/** The group `tts`, with the hosts that follow from its `url`. */
export interface TtsSettings {
  url: string;
  registryUrl: string;
  /** For the MQTT login. The open-source edition has none. */
  tenant?: string;
  mqttUrl: string;
  /** For MQTT. HTTPS takes extra CAs from NODE_EXTRA_CA_CERTS. */
  ca?: string;
}

const COMMUNITY = /^[a-z0-9]+\.cloud\.thethings\.network$/;
const CLOUD = /^([a-z0-9-]+)\.[a-z0-9]+\.cloud\.thethings\.industries$/;

/** People paste the Console's address or the API's; both mean the cluster. */
function baseOf(url: string): string {
  return url.replace(/\/(console|api\/v3)(\/.*)?$/, '').replace(/\/+$/, '');
}

export const isCloud = (url: string): boolean => CLOUD.test(new URL(url).hostname);

/** The hosted services keep the registry on eu1 alone, whatever the cluster. */
export function withDerivedHosts(given: Partial<TtsSettings> = {}): TtsSettings | undefined {
  if (!given.url || !URL.canParse(given.url)) return undefined;
  const url = baseOf(given.url);
  const { hostname } = new URL(url);
  const cloudTenant = CLOUD.exec(hostname)?.[1];
  const hosted = COMMUNITY.test(hostname)
    ? { tenant: 'ttn', registryUrl: 'https://eu1.cloud.thethings.network' }
    : cloudTenant && {
        tenant: cloudTenant,
        registryUrl: `https://${cloudTenant}.eu1.cloud.thethings.industries`,
      };
  const tts = { registryUrl: url, mqttUrl: `mqtts://${hostname}:8883`, ...hosted, ...given, url };
  return { ...tts, registryUrl: baseOf(tts.registryUrl) };
}

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/i;

export function isInTheClear(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, hostname } = new URL(text);
  return ['http:', 'mqtt:', 'ws:'].includes(protocol) && !LOOPBACK.test(hostname);
}

/** The private ranges of IPv4 and IPv6, a name with no dot, and the endings that the public DNS does not have. */
const PRIVATE =
  /^((10\.\d+|192\.168|172\.(1[6-9]|2\d|3[01])|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7]))(\.\d+){2}|\[f[cd][\da-f]{2}:.*|[a-z][\w-]*|.*\.(local|internal|lan|home\.arpa))$/i;

export const isPrivate = (url: string): boolean => PRIVATE.test(new URL(url).hostname);
