import { deviceKey } from '../features/devices/record';
import { Heartbeats } from '../features/listen/heartbeats';
import { Listener, type ListenerTask } from '../features/listen/listener';
import { listenerOf } from '../features/listen/share';
import { cached } from '../helpers/lazy';
import { grouped } from '../helpers/take';
import { Lease } from '../systems/storage/lease';
import { CONTAINERS } from '../systems/storage/names';
import type { Base } from './base';
import type { DeviceParts } from './devices';
import type { InboundParts } from './inbound';
import type { OutboundParts } from './outbound';

/** The ways in that stay connected: AMQP links and MQTT subscriptions, under a lease. */
export interface ListenerParts {
  heartbeats: Heartbeats;
  listener: (index: number) => Listener;
  stopListeners: () => Promise<void>;
}

/** If one fails to start, none is left running. */
async function startAll(
  starts: Promise<ListenerTask | ListenerTask[] | undefined>[],
): Promise<ListenerTask[]> {
  const results = await Promise.allSettled(starts);
  const tasks = results.flatMap((result) => (result.status === 'fulfilled' ? (result.value ?? []) : []));
  const failure = results.find((result) => result.status === 'rejected');
  if (!failure) return tasks;
  await Promise.allSettled(tasks.map((task) => task.stop()));
  throw failure.reason;
}

export function wireListeners(
  base: Base,
  { networkServerOf }: DeviceParts,
  outbound: OutboundParts,
  { pipeline }: InboundParts,
): ListenerParts {
  const { config, tuning, account } = base;
  const { commands, destinationOf } = outbound;
  const applications = [...config.applications.values()];
  const heartbeats = new Heartbeats(account);
  const parts = { ...base, ...outbound, pipeline, heartbeats };
  const listeners = new Map<number, Listener>();

  function makeListener(index: number): Listener {
    const owns = (key: string): boolean => listenerOf(key, config.listeners) === index;
    return new Listener({
      ...parts,
      index,
      lease: new Lease(account.container(CONTAINERS.leases), `listen-${index}`, tuning.leaseSeconds),
      async startCommandTasks() {
        const listening = applications.filter((each) => each.commands.mode === 'listen');
        const tasks = await startAll(
          [...grouped(listening, destinationOf)].map(async ([destination, own]) =>
            destination.listen?.(own, { index, commands, heartbeats }),
          ),
        );
        void commands.resumeDeadlines((ref) => owns(deviceKey(ref)));
        return tasks;
      },
      startUplinkTasks: () =>
        startAll(
          applications
            .filter(({ id }) => owns(id))
            .map(async (each) => networkServerOf(each).subscribe?.(parts)),
        ),
    });
  }

  return {
    heartbeats,
    listener: (index) => cached(listeners, index, () => makeListener(index)),
    async stopListeners() {
      await Promise.all([...listeners.values()].map((listener) => listener.stop()));
    },
  };
}
