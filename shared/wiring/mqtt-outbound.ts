import type { Application } from '../features/config/settings';
import { BrokerDestination } from '../features/destinations/broker/destination';
import { TopicOwners } from '../features/destinations/broker/topic-owners';
import { clientOptionsOf } from '../features/mqtt-connections/client-options';
import type { Peer } from '../features/mqtt-connections/login';
import { Publisher } from '../features/mqtt-connections/publisher';
import { TtsMqttNetwork } from '../features/sources/tts-mqtt/network';
import { WisgateNetwork } from '../features/sources/wisgate/wisgate';
import type { Destination } from '../features/uplink/destination';
import { cached } from '../helpers/lazy';
import type { Network } from '../systems/tts/network';
import type { Base } from './base';
import type { DeviceParts } from './devices';

/** What publishes over MQTT. Any instance may. */
export interface MqttOutbound {
  owners: TopicOwners;
  destination: Destination;
  networkOf: (application: Application) => Network;
  stop: () => Promise<void>;
}

export function wireMqttOutbound(base: Base, { identities, directory, store }: DeviceParts): MqttOutbound {
  const { config, tuning, secrets, account, clock, random, log, stopped } = base;
  const publishers = new Map<string, Publisher>();
  const networks = new Map<string, Network>();
  const publisherOf = (application: Application, peer: Peer): Publisher =>
    cached(publishers, `${peer}/${application.id}`, () => {
      const options = clientOptionsOf({ secrets, clock, random, log }, application, peer, false);
      return new Publisher(options, stopped);
    });
  const owners = new TopicOwners({ config, tuning, identities, directory, store });
  return {
    owners,
    destination: new BrokerDestination(owners, (application) => publisherOf(application, 'broker')),
    networkOf: (application) =>
      cached(networks, application.id, () =>
        application.source === 'wisgate'
          ? new WisgateNetwork(account, application, publisherOf(application, 'wisgate'))
          : new TtsMqttNetwork({ secrets, clock, log }, application, publisherOf(application, 'tts')),
      ),
    async stop() {
      await Promise.all([...publishers.values()].map((publisher) => publisher.stop()));
    },
  };
}
