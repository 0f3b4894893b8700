import type { Application } from '../../features/config/settings';
import { policyOf } from '../../features/devices/policy';
import type { DeviceRecord } from '../../features/devices/record';
import type { ListenerTask } from '../../features/listen/listener';
import { listenerOf } from '../../features/listen/share';
import { Publisher } from '../../features/mqtt-connections/publisher';
import { Subscriber } from '../../features/mqtt-connections/subscriber';
import { cached } from '../../helpers/cache';
import type { Deadline } from '../../helpers/deadline';
import type { Telemetry } from '../../systems/azure/telemetry';
import { fillTopic } from '../../systems/mqtt/topic';
import type { Destination, DestinationParts, ListenParts } from '../adapter';
import { BrokerCommands } from './commands';
import { brokerServerOf, brokerTopicsOf } from './server';
import { topicNameOf, TopicOwners } from './topic-owners';

/** A broker hangs up on a property that holds one of these. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/gu;

function userPropertiesOf({ messageId, properties }: Telemetry): Record<string, string> {
  const entries = Object.entries({ ...properties, messageId });
  return Object.fromEntries(entries.map(([name, value]) => [name, value.replace(UNPRINTABLE, '\uFFFD')]));
}

/** An MQTT broker in the place of a hub. A message counts as delivered on a successful PUBACK only. */
export class Broker implements Destination {
  private readonly owners: TopicOwners;
  private readonly publishers = new Map<string, Publisher>();

  constructor(private readonly parts: DestinationParts) {
    this.owners = new TopicOwners(parts);
  }

  nameOf({ broker }: Application): Promise<string | undefined> {
    return Promise.resolve(broker?.url);
  }

  warmUp(): Promise<unknown> {
    return import('../../systems/mqtt/connection');
  }

  async send(
    application: Application,
    device: DeviceRecord,
    telemetry: Telemetry,
    deadline: Deadline,
  ): Promise<void> {
    const { up, status } = brokerTopicsOf(application);
    // The sender of a command to an unknown or unserved device gets an answer, but that device owns no topic.
    const known = device.revision > 0;
    if (known && !policyOf(application, device).whyNot) await this.owners.claim(application, device);
    const template = telemetry.properties.messageType === 'commandStatus' ? status : up;
    const topic = fillTopic(template, { device: known ? topicNameOf(application, device) : device.device });
    const options = { userProperties: userPropertiesOf(telemetry), contentType: 'application/json' };
    const publisher = cached(
      this.publishers,
      application.id,
      () => new Publisher(this.parts, brokerServerOf(application)),
    );
    await publisher.deliver(topic, JSON.stringify(telemetry.body), options, deadline);
  }

  /** Each application's commands come to one listener. */
  async listen(applications: Application[], parts: ListenParts): Promise<ListenerTask[]> {
    const { config, clock, index, heartbeats } = parts;
    const own = applications.filter(({ id }) => listenerOf(id, config.listeners) === index);
    if (own.length === 0) return [];
    const lastBeat = (await heartbeats.all()).find(({ listener }) => listener === index);
    const away = lastBeat && { sinceMs: lastBeat.atMs, untilMs: clock.now() };
    return own.map((application) => {
      const incoming = new BrokerCommands({ ...parts, away }, application, this.owners);
      return new Subscriber(this.parts, brokerServerOf(application), { persistent: true }, () =>
        incoming.subscriptions(),
      );
    });
  }

  async stop(): Promise<void> {
    await Promise.all([...this.publishers.values()].map((publisher) => publisher.stop()));
  }
}
