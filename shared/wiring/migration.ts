import type { Backfill } from '../features/commands/backfill';
import { STATE_KINDS, stateTable } from '../features/devices/state-tables';
import type { DeviceStore } from '../features/devices/store';
import type { Log } from '../helpers/log';
import type { Clock } from '../helpers/time';
import type { Account } from '../systems/storage/account';

export interface MigrationParts {
  account: Account;
  store: DeviceStore;
  backfill: Backfill;
  clock: Clock;
  stopped: AbortSignal;
}

/** Moves what an earlier release has stored to its place. What time leaves over goes on in the next run. */
export async function migrate(parts: MigrationParts, untilMs: number, log: Log): Promise<void> {
  const { account, store, backfill, clock, stopped } = parts;
  // That release leaves device records whenever it runs, so they also tell of commands that the index lacks.
  if (await store.rows.hasFormerRows()) await backfill.request();
  let [moved, isDone] = [0, true];
  for (const table of [store.rows, ...STATE_KINDS.map((kind) => stateTable(account, kind))]) {
    for (let met = 1; met > 0 && isDone; moved += met) {
      met = await table.moveSome();
      isDone = met === 0 || (clock.now() < untilMs && !stopped.aborted);
    }
  }
  if (moved > 0) log.info('rows_moved', { moved, done: isDone });
}
