import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import type { Key, Query } from '../../../systems/storage/query';
import { type Found, Table } from '../../../systems/storage/table';
import type { DeviceRef } from '../../devices/record';
import type { Track } from './track';

const LAST_TIME_MS = 10 ** 14 - 1;
const MAX_PRUNED_ROWS = 10_000;
/** A row may be 150 KB. */
const PAGE_SIZE = 100;

export interface CommandRef extends DeviceRef {
  commandId: string;
  enqueuedAtMs: number;
}

/** A new line in a command's timeline. */
export interface CommandStep extends CommandRef {
  atMs: number;
  name?: string;
  what: string;
  detail?: string;
}

/** What one process has seen since its last entry. */
export interface Entry {
  atMs: number;
  /** Tells apart the entries of one millisecond. */
  id: string;
  tracks: Track[];
  steps: CommandStep[];
}

/** Later times sort first. */
const partitionOf = (atMs: number): string =>
  `journal:${String(LAST_TIME_MS - Math.floor(atMs)).padStart(14, '0')}`;
const keyOf = ({ atMs, id }: Entry): Key => [`${partitionOf(atMs)}_${id}`, 'entry'];

const spanOf = (fromMs: number, toMs: number): Query => ({
  fromPartition: partitionOf(toMs),
  beforePartition: partitionOf(fromMs - 1),
});

/** The last hour's uplinks and command steps. An instance adds to it without reading anything. */
export class Journal {
  private readonly table: Table<Entry>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.activity), { keyOf });
  }

  add(entry: Entry): Promise<void> {
    return this.table.put(entry);
  }

  /** The newest first, with both ends. */
  async *between(fromMs: number, toMs = LAST_TIME_MS, pageSize = PAGE_SIZE): AsyncGenerator<Entry> {
    for await (const { value } of this.table.list({ ...spanOf(fromMs, toMs), pageSize })) yield value;
  }

  async prune(toMs: number): Promise<void> {
    // Only the keys are kept, since the entries together may be large.
    const old: Pick<Found<Entry>, 'key' | 'etag'>[] = [];
    for await (const { key, etag } of this.table.list({ ...spanOf(1, toMs), pageSize: PAGE_SIZE }))
      if (old.push({ key, etag }) === MAX_PRUNED_ROWS) break;
    await this.table.deleteAll(old);
  }
}
