import type { Application } from '../features/config/settings';
import { BrokerCommands } from '../features/destinations/broker/commands';
import type { ListenerTask } from '../features/listen/listener';
import { clientOptionsOf } from '../features/mqtt-connections/client-options';
import type { Peer } from '../features/mqtt-connections/login';
import { Subscriber } from '../features/mqtt-connections/subscriber';
import { ttsSubscriptions } from '../features/sources/tts-mqtt/subscriptions';
import { wisgateSubscriptions } from '../features/sources/wisgate/wisgate';
import type { MqttSubscription } from '../systems/mqtt/client';
import type { Base } from './base';
import type { CommandParts } from './commands';
import type { InboundParts } from './inbound';
import type { OutboundParts } from './outbound';

/** Subscribes at once, so it is for the owner of the listener's lease alone. */
export async function startSubscribers(
  applications: Application[],
  { tuning, secrets, account, clock, random, log }: Base,
  { deadLetters, observer, mqtt }: OutboundParts,
  { commands, ledger }: CommandParts,
  { pipeline }: InboundParts,
): Promise<ListenerTask[]> {
  const { owners } = await mqtt();
  const intake = { pipeline, deadLetters, observer, clock, log };
  const subscribers: ListenerTask[] = [];
  for (const application of applications) {
    const subscribe = (peer: Peer, subscriptionsOf: () => MqttSubscription[]): void => {
      // TTS stores no sessions.
      const options = clientOptionsOf({ secrets, clock, random, log }, application, peer, peer !== 'tts');
      const label = { name: `mqtt-${peer}`, application: application.id };
      subscribers.push(new Subscriber(label, options, subscriptionsOf, log));
    };
    if (application.source === 'mqtt') subscribe('tts', () => ttsSubscriptions(intake, application));
    if (application.source === 'wisgate')
      subscribe('wisgate', () => wisgateSubscriptions({ ...intake, account, tuning }, application));
    if (application.broker && application.commands.mode !== 'off') {
      const incoming = new BrokerCommands({ commands, ledger, clock, log }, application, owners);
      subscribe('broker', () => incoming.subscriptions());
    }
  }
  return subscribers;
}
