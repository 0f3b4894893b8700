import type { Application, TtsSettings } from './settings';

const COMMUNITY = /^[a-z0-9]+\.cloud\.thethings\.network$/;
const CLOUD = /^([a-z0-9-]+)\.[a-z0-9]+\.cloud\.thethings\.industries$/;

/** People paste the Console's address or the API's; both mean the cluster. */
function baseOf(url: string): string {
  return url.replace(/\/(console|api\/v3)(\/.*)?$/, '').replace(/\/+$/, '');
}

export const isCloud = (url: string): boolean => CLOUD.test(new URL(url).hostname);

/** The hosted services keep the registry on eu1 alone, whatever the cluster. */
export function withDerivedHosts(given: Partial<TtsSettings> & { url: string }): TtsSettings {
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

/** Names the setting over which the application's API key would cross a network unencrypted, if there is one. */
export function keyInTheClear({ tts, apiKey, source }: Application): string | undefined {
  const used = ['url', 'registryUrl', ...(source === 'mqtt' ? (['mqttUrl'] as const) : [])] as const;
  const setting = apiKey && tts && used.find((name) => isInTheClear(tts[name]));
  if (!setting) return undefined;
  const safe = setting === 'mqttUrl' ? 'mqtts' : 'https';
  return `tts.${setting} is not encrypted, so anyone on the way can read the API key; use ${safe}://`;
}
