import pLimit from 'p-limit';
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
  /** They came live, while the catch-up was at work. */
  live: boolean;
  /** When the first of them came. */
  notedAtMs: number;
  /** TTS's `received_at` names an uplink of a device, whatever its frame counter does. */
  uplinks: [device: string, nsInMinute: number][];
}

const minuteKeyOf = (timeMs: number): string => isoTime(timeMs).slice(0, 16);
const keyOf = ({ application, minuteMs, id }: ReceiptRow): Key => [
  application,
  `${minuteKeyOf(minuteMs)}_${id}`,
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
    const range = { from: minuteKeyOf(fromMs), before: minuteKeyOf(toMs - 1 + MINUTE_MS) };
    for await (const { value } of this.table.list({
      partition: application,
      ...range,
      pageSize: ROWS_PER_PAGE,
    }))
      yield value;
  }

  async prune(application: string, nowMs: number): Promise<void> {
    const before = minuteKeyOf(nowMs - LOOK_BACK_MS - DAY_MS);
    const old = await this.table.all(
      { partition: application, before, pageSize: ROWS_PER_PAGE },
      MAX_PRUNED_ROWS,
    );
    const limited = pLimit(16);
    await Promise.all(old.map(({ value }) => limited(() => this.table.delete(keyOf(value)))));
  }
}
