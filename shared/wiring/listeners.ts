import type { Application } from '../features/config/settings';
import { deviceKey } from '../features/devices/record';
import { Heartbeats } from '../features/listen/heartbeats';
import { Listener, type ListenerTask } from '../features/listen/listener';
import { listenerOf } from '../features/listen/share';
import { reasonOf } from '../helpers/errors';
import { cached } from '../helpers/lazy';
import { Lease } from '../systems/storage/lease';
import { CONTAINERS } from '../systems/storage/names';
import type { Base } from './base';
import type { CommandParts } from './commands';
import type { DeviceParts } from './devices';
import type { InboundParts } from './inbound';
import type { OutboundParts } from './outbound';

/** The ways in that stay connected: AMQP links and MQTT subscriptions, under a lease. */
export interface ListenerParts {
  heartbeats: Heartbeats;
  listener: (index: number) => Listener;
  stopListeners: () => Promise<void>;
}

async function startDeviceLinks(
  index: number,
  { config, tuning, account, clock, random, log }: Base,
  { store, directory, provisioner }: DeviceParts,
  { commands, ledger, openLinks }: CommandParts,
): Promise<ListenerTask> {
  const { createHubLinks } = await import('../systems/azure/amqp');
  const { DeviceLinks } = await import('../features/destinations/hub/device-links');
  const links = createHubLinks({
    clock,
    random,
    devicesPerConnection: tuning.devicesPerConnection,
    connectionsPerSecond: tuning.connectionsPerSecond / config.listeners,
    onHandlerError: (error) => log.error('link_handler_failed', { ...reasonOf(error) }),
  });
  const parts = { store, directory, provisioner, commands, ledger, openLinks };
  return new DeviceLinks({ ...parts, config, account, clock, random, log }, index, links);
}

export function wireListeners(
  base: Base,
  devices: DeviceParts,
  outbound: OutboundParts,
  commanding: CommandParts,
  inbound: InboundParts,
): ListenerParts {
  const { config, tuning, account, clock, log, stopped } = base;
  const applications = [...config.applications.values()];
  const heartbeats = new Heartbeats(account);
  const listeners = new Map<number, Listener>();

  const shareOf = (index: number, wanted: (application: Application) => unknown): Application[] =>
    applications.filter((each) => wanted(each) && listenerOf(each.id, config.listeners) === index);

  async function startExclusive(index: number): Promise<ListenerTask[]> {
    const subscribing = shareOf(index, ({ broker, commands }) => broker && commands.mode !== 'off');
    const linking = applications.some(({ commands, broker }) => commands.mode === 'listen' && !broker);
    // Loaded before anything starts, so that a failure leaves nothing running.
    const mqtt = subscribing.length > 0 && {
      ...(await outbound.mqtt()),
      ...(await import('./mqtt-inbound')),
      lastBeat: (await heartbeats.all()).find(({ listener }) => listener === index),
    };
    const links = linking ? [await startDeviceLinks(index, base, devices, commanding)] : [];
    void commanding.commands.resumeDeadlines((ref) => listenerOf(deviceKey(ref), config.listeners) === index);
    return [
      ...links,
      ...(mqtt ? mqtt.subscribeToCommands(subscribing, base, mqtt, commanding, mqtt.lastBeat?.atMs) : []),
    ];
  }

  async function startLasting(index: number): Promise<ListenerTask[]> {
    const subscribing = shareOf(index, ({ source }) => source !== 'webhook');
    if (subscribing.length === 0) return [];
    return (await import('./mqtt-inbound')).subscribeToUplinks(subscribing, base, outbound, inbound);
  }

  return {
    heartbeats,
    listener: (index) =>
      cached(listeners, index, () => {
        const lease = new Lease(account.container(CONTAINERS.leases), `listen-${index}`, tuning.leaseSeconds);
        const own = {
          index,
          lease,
          notes: commanding.notes,
          startExclusive: () => startExclusive(index),
          startLasting: () => startLasting(index),
        };
        return new Listener({ ...own, heartbeats, observer: outbound.observer, clock, log, stopped });
      }),
    async stopListeners() {
      await Promise.all([...listeners.values()].map((listener) => listener.stop()));
    },
  };
}
