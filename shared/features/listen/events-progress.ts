import { MINUTE_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';

const KEY: Key = ['hub-events', 'progress'];
/** What is stored may be this far behind. */
export const PROGRESS_STEP_MS = MINUTE_MS;

/** How far the function has read the hub's events, so that the status page can tell when it stalls. */
export class HubEventsProgress {
  private readonly table: Table<{ readToMs: number }>;
  private notedMs = 0;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.state), { keyOf: () => KEY });
  }

  async note(readToMs: number): Promise<void> {
    if (readToMs < this.notedMs + PROGRESS_STEP_MS) return;
    await this.table.put({ readToMs });
    this.notedMs = readToMs;
  }

  /** For the timer. Until the function has read an event, only those from now on count as unread. */
  async begin(nowMs: number): Promise<void> {
    await this.table.update(KEY, (progress) => progress ?? { readToMs: nowMs });
  }

  async readToMs(): Promise<number | undefined> {
    return (await this.table.get(KEY))?.value.readToMs;
  }
}
