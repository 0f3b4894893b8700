import { DAY_MS, isoTime, MINUTE_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import type { Span } from '../../systems/tts/stored-uplinks';

/** The longest that TTS's hosted services keep an uplink. Nothing older is looked for. */
export const LOOK_BACK_MS = 30 * DAY_MS;

const MAX_PRUNED_ROWS = 2000;
/** A row may hold 100 KB. */
const ROWS_PER_PAGE = 200;

/** The uplinks of one minute that one instance has delivered, queued, skipped or dead-lettered since its last write. */
export interface ReceiptRow {
  application: string;
  minuteMs: number;
  id: string;
  /** The hub, ID scope or broker that they were for, where that was known. */
  destination?: string;
  /** The uplinks came live, while the catch-up was at work. */
  live: boolean;
  /** When the first of them came. */
  notedAtMs: number;
  /** TTS's `received_at` names an uplink of a device, whatever its frame counter does. */
  uplinks: [device: string, nsInMinute: number][];
}

const partitionOf = (application: string, timeMs: number): string =>
  `${application}/${isoTime(timeMs).slice(0, 16)}`;
/** A partition for each row, in the order of time. */
const keyOf = ({ application, minuteMs, id }: ReceiptRow): Key => [
  `${partitionOf(application, minuteMs)}_${id}`,
  'receipts',
];

export class ReceiptStore {
  private readonly table: Table<ReceiptRow>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.receipts), { keyOf });
  }

  put(row: ReceiptRow): Promise<void> {
    return this.table.put(row);
  }

  /** The rows of each minute that the span touches, in the order of the minutes. */
  async *list(application: string, { fromMs, toMs }: Span): AsyncGenerator<ReceiptRow> {
    const fromPartition = partitionOf(application, fromMs);
    const beforePartition = partitionOf(application, toMs - 1 + MINUTE_MS);
    for await (const { value } of this.table.list({
      fromPartition,
      beforePartition,
      pageSize: ROWS_PER_PAGE,
    }))
      yield value;
  }

  async prune(application: string, nowMs: number): Promise<void> {
    const fromPartition = partitionOf(application, 0);
    const beforePartition = partitionOf(application, nowMs - LOOK_BACK_MS - DAY_MS);
    const query = { fromPartition, beforePartition, pageSize: ROWS_PER_PAGE };
    await this.table.deleteAll(await this.table.all(query, MAX_PRUNED_ROWS));
  }
}
