import type { Clock } from '../../../helpers/time';
import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import { type Key, Table } from '../../../systems/storage/table';
import type { DeviceRef } from '../../devices/record';
import { partOf, slotText } from '../../devices/slots';
import { DeviceStore } from '../../devices/store';
import { type DeviceHistory, merged, type Summary, summaryOf } from './history';

const PREFIX = 'tracks:';
const PARTITIONS = 10;

const keyOf = (ref: DeviceRef): Key => [
  `${PREFIX}${ref.application}/${slotText(partOf(ref, PARTITIONS))}`,
  ref.device,
];

/** One row for each device. Its summary is also in a column of its own, so that a fleet lists quickly. */
export class HistoryStore {
  private readonly table: Table<DeviceHistory>;
  private readonly devices: DeviceStore;

  constructor({ account, clock }: { account: Account; clock: Clock }) {
    this.devices = new DeviceStore(account, clock);
    this.table = new Table<DeviceHistory>(account.table(TABLES.activity), {
      keyOf,
      columnsOf: (history) => ({ summary: JSON.stringify(summaryOf(history)) }),
    });
  }

  async get(ref: DeviceRef): Promise<DeviceHistory | undefined> {
    return (await this.table.get(keyOf(ref)))?.value;
  }

  /** Merges under the ETag, since several instances hear one device. An id that is no device leaves no row. */
  async add(history: DeviceHistory): Promise<void> {
    const key = keyOf(history);
    const known = await this.table.get(key);
    if (known ?? (await this.devices.get(history)))
      await this.table.update(key, (stored) => merged(stored, history), known);
  }

  async summariesOf(application: string, limit: number): Promise<Summary[]> {
    const texts = await this.table.column('summary', { partitionPrefix: `${PREFIX}${application}/` }, limit);
    return texts.map((text) => JSON.parse(text) as Summary);
  }
}
