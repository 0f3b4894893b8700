import type { Connector } from './connector';
import { reasonOf } from './errors';
import type { Log } from './log';
import { SECOND_MS } from './time';

const MAX_PRUNED_CHANGES = 20_000;

type Parts = Pick<
  Connector,
  'config' | 'clock' | 'sync' | 'commands' | 'feedback' | 'retrier' | 'store' | 'observer'
>;

/** The work of the `sync` timer. The chores run side by side, so that a slow or failing one holds up no other. */
export async function runUpkeep(parts: Parts, log: Log): Promise<void> {
  const { config, clock, commands, retrier, store, observer } = parts;
  const untilMs = clock.now() + config.sync.maxPassSeconds * SECOND_MS;
  const readsFeedback = [...config.applications.values()].some(
    (application) => application.commands.feedback,
  );
  const chores: Record<string, () => Promise<unknown>> = {
    sync: async () => (await parts.sync()).run({ untilMs, log }),
    sweep: () => commands.sweep(untilMs),
    feedback: async () => readsFeedback && (await parts.feedback()).read(log),
    poison: () => retrier.rescuePoison(log),
    changes: () => store.pruneChanges(MAX_PRUNED_CHANGES),
    activity: () => observer.upkeep(),
  };
  await Promise.all(
    Object.entries(chores).map(([chore, work]) =>
      work().catch((error: unknown) => log.error(`${chore}_failed`, { ...reasonOf(error) })),
    ),
  );
}
