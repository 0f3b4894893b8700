import { randomUUID } from 'node:crypto';
import { HOUR_MS } from '../../../helpers/time';
import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import { type Key, Table } from '../../../systems/storage/table';
import type { DeviceRef } from '../../devices/record';
import type { Uplink } from './history';
import type { CommandRef } from './latest';

export const MAX_FEED_EVENTS = 50;
const PREFIX = 'feed:';
const LAST_TIME_MS = 10 ** 14 - 1;
const PAGE_SIZE = 25;
const MAX_PRUNED_ROWS = 500;

/** A new line in a command's timeline. */
export interface CommandStep extends CommandRef {
  atMs: number;
  name?: string;
  what: string;
  detail?: string;
}

export type FeedEvent = ({ kind: 'uplink' } & DeviceRef & Uplink) | ({ kind: 'command' } & CommandStep);

interface Row {
  atMs: number;
  id: string;
  /** The oldest first. */
  events: FeedEvent[];
}

/** Later times sort first. */
const partitionOf = (atMs: number): string =>
  PREFIX + String(LAST_TIME_MS - Math.floor(atMs)).padStart(14, '0');
const keyOf = ({ atMs, id }: Row): Key => [`${partitionOf(atMs)}_${id}`, 'events'];

/** The newest of the last hour, each once. Of two with the same time, the one given first stays first. */
export function newestEvents(events: FeedEvent[], nowMs: number): FeedEvent[] {
  const distinct = new Map(events.map((event) => [JSON.stringify(event), event]));
  const recent = [...distinct.values()].filter(({ atMs }) => atMs >= nowMs - HOUR_MS);
  return recent.sort((a, b) => b.atMs - a.atMs).slice(0, MAX_FEED_EVENTS);
}

/** The last hour's uplinks and command steps. An instance adds a row without reading any. */
export class FeedLog {
  private readonly table: Table<Row>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.activity), { keyOf });
  }

  add(events: FeedEvent[], atMs: number): Promise<void> {
    return this.table.put({ atMs, id: randomUUID(), events });
  }

  /** Enough events to fill the feed, the last written first. */
  async read(): Promise<FeedEvent[]> {
    const events: FeedEvent[] = [];
    for await (const { value } of this.table.list({ partitionPrefix: PREFIX, pageSize: PAGE_SIZE }))
      if (events.push(...value.events.reverse()) >= MAX_FEED_EVENTS) break;
    return events;
  }

  /** Deletes some of the old rows, and says whether more may be left. */
  async prune(nowMs: number): Promise<boolean> {
    const query = { partitionPrefix: PREFIX, fromPartition: partitionOf(nowMs - HOUR_MS) };
    const old = await this.table.all(query, MAX_PRUNED_ROWS);
    await this.table.deleteAll(old);
    return old.length === MAX_PRUNED_ROWS;
  }
}
