import { deviceKey } from '../features/devices/record';
import { Listener, type ListenerTask } from '../features/listen/listener';
import { listenerOf } from '../features/listen/share';
import { grouped } from '../helpers/take';
import { Lease } from '../systems/storage/lease';
import { CONTAINERS } from '../systems/storage/names';
import type { InboundParts } from './inbound';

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

/** A way in that stays connected: AMQP links and MQTT subscriptions, under a lease. */
export function wireListener(parts: InboundParts, index: number): Listener {
  const { config, tuning, account, commands, destinationOf, networkServerOf } = parts;
  const applications = [...config.applications.values()];
  const owns = (key: string): boolean => listenerOf(key, config.listeners) === index;
  return new Listener({
    ...parts,
    index,
    lease: new Lease(account.container(CONTAINERS.leases), `listen-${index}`, tuning.leaseSeconds),
    async startCommandTasks() {
      const listening = applications.filter((each) => each.commands.mode === 'listen');
      const tasks = await startAll(
        [...grouped(listening, destinationOf)].map(async ([destination, own]) =>
          destination.listen?.(own, { ...parts, index }),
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
