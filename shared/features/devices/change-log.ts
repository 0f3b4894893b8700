import { type Clock, HOUR_MS, isoTime, SECOND_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import type { Key, Query } from '../../systems/storage/query';
import { Table } from '../../systems/storage/table';
import { deviceKey, type DeviceRef } from './record';
import { slotOf, type SlotRange, slotText } from './slots';

/** A change may be written this late, or by a clock this far behind. */
const OVERLAP_MS = 15 * SECOND_MS;
const KEPT_MS = 24 * HOUR_MS;
const SPAN_MS = 30 * SECOND_MS;
/** A reader that is more spans behind than this takes all slots in one query. */
const MAX_SPANS = 10;
/** The first release kept the log in this one partition. Its name sorts after every timestamp. */
const FORMER_PARTITION = 'changes';

export interface Change extends DeviceRef {
  revision: number;
  atMs: number;
}

const spanOf = (timeMs: number): number => Math.floor(timeMs / SPAN_MS);
const partitionOf = (span: number, slot: number): string => `${isoTime(span * SPAN_MS)}_${slotText(slot)}`;
const keyOf = (change: Change): Key => [
  partitionOf(spanOf(change.atMs), slotOf(change)),
  `${isoTime(change.atMs)}_${deviceKey(change)}`,
];

/** Which devices have changed, by time and slot. It spares each instance a scan of all devices. */
export class ChangeLog {
  private readonly table: Table<Change>;

  constructor(
    account: Account,
    private readonly clock: Clock,
  ) {
    this.table = new Table(account.table(TABLES.changes), { keyOf });
  }

  add({ application, device, revision }: Omit<Change, 'atMs'>): Promise<void> {
    return this.table.put({ application, device, revision, atMs: this.clock.now() });
  }

  /** The newest change of each device, at least in `slots`. It may repeat changes that an earlier call gave. */
  async since(sinceMs: number, slots?: SlotRange[]): Promise<Change[]> {
    const fromMs = sinceMs - OVERLAP_MS;
    const newest = new Map<string, Change>();
    for (const partitions of this.partitionsSince(fromMs, slots)) {
      for await (const { value } of this.table.list({ ...partitions, from: isoTime(fromMs) })) {
        const key = deviceKey(value);
        if (value.revision > (newest.get(key)?.revision ?? 0)) newest.set(key, value);
      }
    }
    return [...newest.values()];
  }

  async prune(limit: number): Promise<void> {
    const before = isoTime(this.clock.now() - KEPT_MS);
    for (const query of [{ beforePartition: before }, { partition: FORMER_PARTITION, before }])
      await this.table.deleteAll(await this.table.all(query, limit));
  }

  private partitionsSince(fromMs: number, slots: SlotRange[] | undefined): Query[] {
    const [first, last] = [spanOf(fromMs), spanOf(this.clock.now())];
    if (!slots || last - first >= MAX_SPANS)
      return [{ fromPartition: partitionOf(first, 0), beforePartition: FORMER_PARTITION }];
    const queries: Query[] = [];
    for (let span = first; span <= last; span++) {
      for (const { from, before } of slots)
        queries.push({ fromPartition: partitionOf(span, from), beforePartition: partitionOf(span, before) });
    }
    return queries;
  }
}
