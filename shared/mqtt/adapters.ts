import type { Network } from '../commands/network';
import type { Secrets } from '../config/secrets';
import type { Application } from '../config/settings';
import { reasonOf } from '../errors';
import { cached } from '../lazy';
import type { Duty } from '../listen/listener';
import { listenerOf } from '../listen/share';
import type { Random } from '../time';
import type { Destination } from '../uplink/destination';
import { BrokerCommands, type BrokerCommandsParts } from './broker-commands';
import { BrokerDestination } from './broker-destination';
import type { MqttClientOptions, MqttSubscription } from './client';
import { loginOf, type Peer } from './login';
import { Publisher } from './publisher';
import { Subscriber } from './subscriber';
import { TopicOwners, type TopicOwnersParts } from './topic-owners';
import { TtsMqttNetwork } from './tts-network';
import { ttsSubscriptions } from './tts-source';
import { WisgateNetwork, type WisgateParts, wisgateSubscriptions } from './wisgate';

interface Parts extends WisgateParts, BrokerCommandsParts, TopicOwnersParts {
  secrets: Secrets;
  random: Random;
  stopped: AbortSignal;
}

/** MQTT's sources, networks and destination, as the pipeline and the ledger expect them. */
export class MqttAdapters {
  readonly destination: Destination;
  private readonly owners: TopicOwners;
  private readonly publishers = new Map<string, Publisher>();
  private readonly networks = new Map<string, Network>();

  constructor(private readonly parts: Parts) {
    this.owners = new TopicOwners(parts);
    this.destination = new BrokerDestination(this.owners, (each) => this.publisherOf(each, 'broker'));
  }

  networkOf(application: Application): Network {
    return cached(this.networks, application.id, () =>
      application.source === 'wisgate'
        ? new WisgateNetwork(this.parts.account, application, this.publisherOf(application, 'wisgate'))
        : new TtsMqttNetwork(this.parts, application, this.publisherOf(application, 'tts')),
    );
  }

  /** Subscribes at once, so it is for the holder of the listener's lease alone. */
  duties(index: number): Duty[] {
    const { applications, listeners } = this.parts.config;
    return [...applications.values()]
      .filter(({ id }) => listenerOf(id, listeners) === index)
      .flatMap((application) => this.dutiesOf(application));
  }

  async stop(): Promise<void> {
    await Promise.all([...this.publishers.values()].map((publisher) => publisher.stop()));
  }

  private dutiesOf(application: Application): Duty[] {
    const { parts } = this;
    const { id, source, broker, commands } = application;
    const duties: Duty[] = [];
    const subscribe = (peer: Peer, subscriptionsOf: () => MqttSubscription[]): void => {
      // TTS stores no sessions.
      const options = this.optionsOf(application, peer, peer !== 'tts');
      duties.push(
        new Subscriber({ name: `mqtt-${peer}`, application: id }, options, subscriptionsOf, parts.log),
      );
    };
    if (source === 'mqtt') subscribe('tts', () => ttsSubscriptions(parts, application));
    if (source === 'wisgate') subscribe('wisgate', () => wisgateSubscriptions(parts, application));
    if (broker && commands.mode !== 'off')
      subscribe('broker', () => new BrokerCommands(parts, application, this.owners).subscriptions());
    return duties;
  }

  private publisherOf(application: Application, peer: Peer): Publisher {
    const make = (): Publisher => new Publisher(this.optionsOf(application, peer, false), this.parts.stopped);
    return cached(this.publishers, `${peer}/${application.id}`, make);
  }

  private optionsOf(application: Application, peer: Peer, persistent: boolean): MqttClientOptions {
    const { secrets, clock, random, log } = this.parts;
    const fields = { application: application.id, peer };
    return {
      settings: () => loginOf(application, peer, secrets, persistent),
      onState: (state) => {
        if (state.status === 'connected') log.info('mqtt_connected', fields);
        if (state.status === 'offline') log.warn('mqtt_offline', { ...fields, ...state.error });
      },
      onError: (error) => {
        const event = error.code === 'mqtt_overflow' ? 'mqtt_overflow' : 'mqtt_message_delayed';
        log.error(event, { ...fields, ...reasonOf(error) });
      },
      clock,
      random,
    };
  }
}
