import pLimit from 'p-limit';
import type { Reason } from '../../helpers/errors';
import { cached } from '../../helpers/lazy';
import { isoTime } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import type { DeviceRef } from '../devices/record';
import type { UplinkEvent } from '../uplink/observer';

const HOURS = 'hours';
const MAX_HOUR_ROWS = 20_000;
const MAX_PRUNED_ROWS = 2000;

/** `received` counts each uplink once. A queued one is counted again under the result that it ends with. */
export type Counts = Record<UplinkEvent['result'] | 'received', number>;

export const noCounts = (): Counts => ({
  received: 0,
  delivered: 0,
  queued: 0,
  skipped: 0,
  deadLettered: 0,
  lost: 0,
});

/** One process's running totals. No other writes this row, so writing it twice counts nothing twice. */
export interface HourRow {
  hourMs: number;
  writer: string;
  application: string;
  counts: Counts;
  deliveredAtMs?: number;
  trouble?: Reason & { atMs: number };
}

export interface SentTelemetry {
  messageId: string;
  /** The body as JSON, perhaps only its start. */
  text: string;
  cut: boolean;
}

export interface DeviceRow extends DeviceRef {
  result: UplinkEvent['result'];
  arrivedAtMs: number;
  atMs: number;
  reason?: Reason;
  telemetry?: SentTelemetry;
}

/**
 * A batch cannot look before it writes. With a row for each kind of news, the webhook's late "queued" does
 * not wipe out the retry function's verdict, nor a failure the last telemetry.
 */
export const kindOf = (result: DeviceRow['result']): string =>
  result === 'delivered' || result === 'queued' ? result : 'dropped';

const hourKeyOf = (row: HourRow): Key => [HOURS, `${isoTime(row.hourMs)}_${row.writer}_${row.application}`];
const partitionOf = (application: string): string => `devices:${application}`;

/** What all instances have seen of uplinks. */
export class ActivityStore {
  private readonly hours: Table<HourRow>;
  private readonly devices: Table<DeviceRow>;

  constructor(account: Account) {
    const table = account.table(TABLES.activity);
    this.hours = new Table(table, { keyOf: hourKeyOf });
    this.devices = new Table<DeviceRow>(table, {
      keyOf: (row) => [partitionOf(row.application), `${row.device}:${kindOf(row.result)}`],
    });
  }

  writeHours(rows: HourRow[]): Promise<void> {
    return this.hours.putAll(rows);
  }

  async writeDevices(rows: DeviceRow[]): Promise<void> {
    const byApplication = new Map<string, DeviceRow[]>();
    for (const row of rows) cached(byApplication, row.application, () => []).push(row);
    for (const batch of byApplication.values()) await this.devices.putAll(batch);
  }

  async hoursSince(sinceMs: number): Promise<HourRow[]> {
    const rows = await this.hours.all({ partition: HOURS, from: isoTime(sinceMs) }, MAX_HOUR_ROWS);
    return rows.map(({ value }) => value);
  }

  async ofDevice({ application, device }: DeviceRef): Promise<DeviceRow[]> {
    const range = { partition: partitionOf(application), from: `${device}:`, before: `${device}:z` };
    return (await this.devices.all(range)).map(({ value }) => value).filter((row) => row.device === device);
  }

  async pruneHours(beforeMs: number): Promise<void> {
    const old = await this.hours.all({ partition: HOURS, before: isoTime(beforeMs) }, MAX_PRUNED_ROWS);
    const limited = pLimit(16);
    await Promise.all(old.map(({ value }) => limited(() => this.hours.delete(hourKeyOf(value)))));
  }
}
