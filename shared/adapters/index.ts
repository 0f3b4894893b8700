// Every adapter, under its name in settings.ts. One that is missing here does not compile.
import type { Base } from '../features/base';
import type { Application } from '../features/config/settings';
import type { Destination, DestinationParts, NetworkServer } from './adapter';
import { Broker } from './broker';
import { connectHub, type Hub } from './hub';
import type { DestinationName, NetworkServerName } from './settings';
import { connectTtsMqtt, connectTtsWebhook } from './tts';
import { connectWisgate } from './wisgate';

export const NETWORK_SERVER_ADAPTERS: Record<
  NetworkServerName,
  (parts: Base, application: Application) => NetworkServer
> = {
  webhook: connectTtsWebhook,
  mqtt: connectTtsMqtt,
  wisgate: connectWisgate,
};

export function connectDestinations(
  parts: DestinationParts,
): Record<DestinationName, Destination> & { hub: Hub } {
  const hub = connectHub(parts);
  return { dps: hub, hub, broker: new Broker(parts) };
}
