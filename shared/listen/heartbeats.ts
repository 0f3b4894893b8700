import type { Account } from '../store/account';
import { TABLES } from '../store/names';
import { Table } from '../store/table';
import type { DutyState } from './listener';

const PARTITION = 'listeners';

export interface Heartbeat {
  listener: number;
  atMs: number;
  duties: DutyState[];
}

/** What each listener last said of itself. */
export class Heartbeats {
  private readonly table: Table<Heartbeat>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.state), {
      keyOf: ({ listener }) => [PARTITION, String(listener)],
    });
  }

  write(heartbeat: Heartbeat): Promise<void> {
    return this.table.put(heartbeat);
  }

  async all(): Promise<Heartbeat[]> {
    return (await this.table.all({ partition: PARTITION })).map(({ value }) => value);
  }
}
