// Every adapter's keys, and what it can do. Only the configuration reads this.
import { broker, brokerKeys } from './broker/settings';
import { hub, hubKeys } from './hub/settings';
import { ttsKeys, ttsMqtt, ttsWebhook } from './tts/settings';
import { wisgate, wisgateKeys } from './wisgate/settings';

export const adapterKeys = { ...ttsKeys, ...wisgateKeys, ...hubKeys, ...brokerKeys };

/** By the value of `source`. An application that has a group of such a name has that source by default. */
export const NETWORK_SERVERS = { webhook: ttsWebhook, mqtt: ttsMqtt, wisgate };

/** By the name of a group, of which an application has exactly one. */
export const DESTINATIONS = { dps: hub, hub, broker };

export type NetworkServerName = keyof typeof NETWORK_SERVERS;
export type DestinationName = keyof typeof DESTINATIONS;
export const NETWORK_SERVER_NAMES = Object.keys(NETWORK_SERVERS) as NetworkServerName[];
export const DESTINATION_NAMES = Object.keys(DESTINATIONS) as DestinationName[];
