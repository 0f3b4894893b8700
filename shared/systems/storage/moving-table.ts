import type { TableClient } from '@azure/data-tables';
import { eachUntilFailure, SingleFlight } from '../../helpers/concurrency';
import { MINUTE_MS, systemClock } from '../../helpers/time';
import type { Resource } from './account';
import type { Key, Query } from './query';
import { type Found, type Layout, Table } from './table';

const MOVED_IN_A_STEP = 500;
const MOVES_AT_ONCE = 32;
/** In place of the ETag of a row that is not under its new key yet. */
const UNMOVED = 'unmoved';

/** Where an earlier release keeps the same records. */
export interface Former {
  table: Resource<TableClient>;
  /** Finds all the former rows, and no row under a new key. */
  rows: Query;
  keyOf(key: Key): Key;
}

/**
 * A table whose rows are getting new keys. Reads try both keys, writes use the new key, and a row under the new key
 * wins. What is left to move shows in the table itself, so there is no progress to lose.
 */
export class MovingTable<T> extends Table<T> {
  private readonly formerTable: Table<T>;
  private readonly checks = new SingleFlight<boolean>();
  private lastCheck?: { isMoving: boolean; atMs: number };

  constructor(
    table: Resource<TableClient>,
    layout: Layout<T>,
    private readonly former: Former,
  ) {
    super(table, layout);
    this.formerTable = new Table(former.table, layout);
  }

  /** The former place is read first, so that a row which moves meanwhile is still found. */
  override async get(key: Key): Promise<Found<T> | undefined> {
    const former = (await this.isMoving()) ? await this.formerTable.get(this.former.keyOf(key)) : undefined;
    const moved = await super.get(key);
    return moved ?? (former && { ...former, etag: UNMOVED });
  }

  override replace(value: T, etag: string): Promise<string | undefined> {
    return etag === UNMOVED ? this.insert(value) : super.replace(value, etag);
  }

  /** Each record once, in no order. `isWanted` narrows what `formerQuery` finds to what `queries` would. */
  async *listBoth(
    queries: Query[],
    formerQuery: Query,
    isWanted: (value: T) => boolean,
  ): AsyncGenerator<Found<T>> {
    const unmoved = new Map<string, Found<T>>();
    if (await this.isMoving()) {
      for await (const row of this.formerTable.list(formerQuery))
        if (isWanted(row.value)) unmoved.set(this.layout.keyOf(row.value).join(), row);
    }
    for (const query of queries) {
      for await (const moved of this.list(query)) {
        unmoved.delete(moved.key.join());
        yield moved;
      }
    }
    for (const former of unmoved.values()) yield { ...former, etag: UNMOVED };
  }

  async hasFormerRows(): Promise<boolean> {
    const isMoving = (await this.formerTable.all(this.former.rows, 1)).length > 0;
    this.lastCheck = { isMoving, atMs: systemClock.now() };
    return isMoving;
  }

  /** Moves some rows, and says how many it found. It may be cut short anywhere, and done again. */
  async moveSome(): Promise<number> {
    const rows = await this.formerTable.all(this.former.rows, MOVED_IN_A_STEP);
    await eachUntilFailure(rows, MOVES_AT_ONCE, async (former) => {
      await this.insert(former.value);
      await this.formerTable.delete(former.key, former.etag);
    });
    return rows.length;
  }

  /** Once no former row is left, the table is not checked again. */
  private async isMoving(): Promise<boolean> {
    const { lastCheck } = this;
    if (lastCheck && (!lastCheck.isMoving || systemClock.now() < lastCheck.atMs + MINUTE_MS))
      return lastCheck.isMoving;
    return this.checks.run('', () => this.hasFormerRows());
  }
}
