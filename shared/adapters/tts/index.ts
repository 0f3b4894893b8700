import type { Secrets } from '../../features/config/secrets';
import type { Application } from '../../features/config/settings';
import { lazy } from '../../helpers/lazy';
import { DAY_MS } from '../../helpers/time';
import { TtsApi } from '../../systems/tts/api';
import { TtsDownlinks } from '../../systems/tts/downlinks';
import { findDevice, readApplicationAttributes, readDevicePage } from '../../systems/tts/registry';
import { StoredUplinks } from '../../systems/tts/stored-uplinks';
import type { NetworkServer, NetworkServerParts } from '../adapter';
import { isCloud } from './hosts';
import { ttsServerOf, ttsSubscriptions } from './mqtt';

/** For what only The Things Stack has. Absent for an application on another network server, or without an API key. */
export function ttsApiOf(application: Application, secrets: Secrets): TtsApi | undefined {
  const isOnTts = application.source === 'webhook' || application.source === 'mqtt';
  return isOnTts && application.apiKey ? new TtsApi(application, secrets) : undefined;
}

/** Its messages come to the webhook's route, and all else goes over REST. */
export function connectTtsWebhook(parts: NetworkServerParts, application: Application): NetworkServer {
  const { apiKey, tts } = application;
  const api = new TtsApi(application, parts.secrets);
  const downlinks = lazy(() => Promise.resolve(new TtsDownlinks(api, parts.clock)));
  if (!apiKey) return { downlinks };
  return {
    downlinks,
    registry: {
      device: (id, timeoutMs) => findDevice(api, id, timeoutMs),
      applicationAttributes: (timeoutMs) => readApplicationAttributes(api, timeoutMs),
      page: (number, updatedSinceMs) => readDevicePage(api, number, updatedSinceMs),
    },
    storage: {
      retentionMs: tts && isCloud(tts.url) ? 30 * DAY_MS : DAY_MS,
      read: (budget) => new StoredUplinks(api, budget),
      checkWebhooks: async () => (await import('./webhook-watch')).checkWebhooks(parts, application, api),
    },
  };
}

/** Its messages and downlinks go over MQTT, whose client loads on first use. */
export function connectTtsMqtt(parts: NetworkServerParts, application: Application): NetworkServer {
  const publisher = lazy(async () => {
    const { Publisher } = await import('../../features/mqtt-connections/publisher');
    return new Publisher(parts, ttsServerOf(application));
  });
  return {
    ...connectTtsWebhook(parts, application),
    downlinks: lazy(
      async () =>
        new (await import('./mqtt-downlinks')).TtsMqttDownlinks(parts, application, await publisher()),
    ),
    async subscribe(intake) {
      const { Subscriber } = await import('../../features/mqtt-connections/subscriber');
      // TTS stores no sessions.
      return new Subscriber(parts, ttsServerOf(application), { persistent: false }, () =>
        ttsSubscriptions(intake, application),
      );
    },
    stop: async () => (await publisher.made())?.stop(),
  };
}
