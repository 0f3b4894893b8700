import type { Telemetry } from '../../../systems/azure/telemetry';
import { fillTopic } from '../../../systems/mqtt/topic';
import type { Application } from '../../config/settings';
import { policyOf } from '../../devices/policy';
import type { DeviceRecord } from '../../devices/record';
import type { Publisher } from '../../mqtt-connections/publisher';
import { brokerTopicsOf } from '../../mqtt-connections/templates';
import type { Attempt, Destination } from '../../uplink/destination';
import { topicNameOf, type TopicOwners } from './topic-owners';

/** A broker hangs up on a property that holds one of these. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/gu;

function userPropertiesOf({ messageId, properties }: Telemetry): Record<string, string> {
  const entries = Object.entries({ ...properties, messageId });
  return Object.fromEntries(entries.map(([name, value]) => [name, value.replace(UNPRINTABLE, '\uFFFD')]));
}

/** An MQTT broker in the place of a hub. A message counts as delivered on a successful PUBACK only. */
export class BrokerDestination implements Destination {
  constructor(
    private readonly owners: TopicOwners,
    private readonly publisherOf: (application: Application) => Publisher,
  ) {}

  async send(
    application: Application,
    device: DeviceRecord,
    telemetry: Telemetry,
    attempt: Attempt,
  ): Promise<void> {
    const { up, status } = brokerTopicsOf(application);
    // The sender of a command to an unknown or unserved device gets an answer, but that device owns no topic.
    const known = device.revision > 0;
    if (known && !policyOf(application, device).whyNot) await this.owners.claim(application, device);
    const template = telemetry.properties.messageType === 'commandStatus' ? status : up;
    const topic = fillTopic(template, { device: known ? topicNameOf(application, device) : device.device });
    const options = { userProperties: userPropertiesOf(telemetry), contentType: 'application/json' };
    await this.publisherOf(application).deliver(topic, JSON.stringify(telemetry.body), options, attempt);
  }
}
