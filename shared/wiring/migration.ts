import { STATE_KINDS, stateTable } from '../features/devices/state-tables';
import type { Log } from '../helpers/log';
import { MINUTE_MS } from '../helpers/time';
import { TABLES } from '../systems/storage/names';
import { type Key, Table } from '../systems/storage/table';
import type { OutboundParts } from './outbound';

const KEY: Key = ['migration', 'rows'];
/** After this wait, no instance of the earlier release is left to miss its rows. */
const WAIT_MS = 15 * MINUTE_MS;

/** Moves what an earlier release has stored to its place. What is left at `untilMs` is moved in the next run. */
export async function migrate(parts: OutboundParts, untilMs: number, log: Log): Promise<void> {
  const { account, store, backfill, clock, stopped } = parts;
  const tables = [store.rows, ...STATE_KINDS.map((kind) => stateTable(account, kind))];
  const waits = new Table<{ movesAtMs: number }>(account.table(TABLES.state), { keyOf: () => KEY });
  const wait = await waits.get(KEY);
  if (!wait) {
    // The earlier release always writes device records, so former rows also mean commands that the due index lacks.
    if (!(await Promise.all(tables.map((table) => table.hasFormerRows()))).includes(true)) return;
    await backfill.request();
    await waits.put({ movesAtMs: clock.now() + WAIT_MS });
    return;
  }
  if (clock.now() < wait.value.movesAtMs) return;
  for (const table of tables) {
    while ((await table.moveSome()) > 0) {
      if (clock.now() >= untilMs || stopped.aborted) return;
    }
  }
  await backfill.request();
  await waits.delete(KEY);
  log.info('rows_moved', {});
}
