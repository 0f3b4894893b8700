import { numbersBelow } from '../../helpers/take';
import { isoTime, MINUTE_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Found, type Key, Table } from '../../systems/storage/table';
import type { DeviceRef } from '../devices/record';
import { partOf } from '../devices/slots';

const PARTS = 10;

/** An entry is written before the change that it is for, so no entry is removed within this time of its `atMs`. */
export const ENTRY_STAYS_MS = 2 * MINUTE_MS;

/** Asks the sweep to read a row of the ledger. An entry may be out of date: only the row says what is to be done. */
export interface DueEntry extends DeviceRef {
  id: string;
  atMs: number;
  /** All that was left to do was to delete the row. */
  spent?: boolean;
}

const keyOf = (entry: DueEntry): Key => [String(partOf(entry, PARTS)), `${isoTime(entry.atMs)}_${entry.id}`];

/** The ledger's rows in the order in which they fall due. */
export class DueIndex {
  private readonly table: Table<DueEntry>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.due), { keyOf });
  }

  add(entries: DueEntry[]): Promise<void> {
    return this.table.putAll(entries);
  }

  /** A stream for each partition, the oldest first. */
  until(nowMs: number): AsyncGenerator<Found<DueEntry>>[] {
    return numbersBelow(PARTS).map((part) =>
      this.table.list({ partition: String(part), before: isoTime(nowMs + 1) }),
    );
  }

  async remove({ key, etag }: Found<DueEntry>): Promise<void> {
    await this.table.delete(key, etag);
  }
}
