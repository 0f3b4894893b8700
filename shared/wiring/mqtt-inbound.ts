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
import type { MqttOutbound } from './mqtt-outbound';
import type { OutboundParts } from './outbound';

/** Subscribes at once, so it is for the owner of the listener's lease alone. */
function subscribe(
  { secrets, clock, random, log }: Base,
  application: Application,
  peer: Peer,
  subscriptionsOf: () => MqttSubscription[],
): ListenerTask {
  // TTS stores no sessions.
  const options = clientOptionsOf({ secrets, clock, random, log }, application, peer, peer !== 'tts');
  return new Subscriber({ name: `mqtt-${peer}`, application: application.id }, options, subscriptionsOf, log);
}

export function subscribeToUplinks(
  applications: Application[],
  base: Base,
  { deadLetters, observer }: OutboundParts,
  { pipeline }: InboundParts,
): ListenerTask[] {
  const { tuning, account, clock, log } = base;
  const intake = { pipeline, deadLetters, observer, clock, log };
  return applications.map((application) =>
    application.source === 'wisgate'
      ? subscribe(base, application, 'wisgate', () =>
          wisgateSubscriptions({ ...intake, account, tuning }, application),
        )
      : subscribe(base, application, 'tts', () => ttsSubscriptions(intake, application)),
  );
}

export function subscribeToCommands(
  applications: Application[],
  base: Base,
  { owners }: MqttOutbound,
  { commands, ledger }: CommandParts,
  lastAliveAtMs: number | undefined,
): ListenerTask[] {
  const { clock, log } = base;
  const away = lastAliveAtMs === undefined ? undefined : { sinceMs: lastAliveAtMs, untilMs: clock.now() };
  return applications.map((application) => {
    const incoming = new BrokerCommands({ commands, ledger, away, clock, log }, application, owners);
    return subscribe(base, application, 'broker', () => incoming.subscriptions());
  });
}
