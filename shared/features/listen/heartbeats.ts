import type { Reason } from '../../helpers/errors';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { Table } from '../../systems/storage/table';

const PARTITION = 'listeners';

export interface TaskState {
  name: string;
  application?: string;
  up: number;
  total: number;
  problem?: Reason;
}

export interface Heartbeat {
  listener: number;
  atMs: number;
  /** Its tasks. The name is in stored rows and in the status JSON. */
  duties: TaskState[];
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
