import { randomUUID } from 'node:crypto';
import { reasonOf } from '../../helpers/errors';
import { DAY_MS, SECOND_MS } from '../../helpers/time';
import { WriteBehind } from '../../helpers/write-behind';
import { type ExactTime, readExactTime } from '../../systems/tts/exact-time';
import type { Base } from '../base';
import type { DeviceRef } from '../devices/record';
import { type Arrival, isRecovered } from '../pipeline/arrival';
import type { ReceiptRow, ReceiptStore } from './receipt-store';

/** A crash forgets the receipts of this much time, and those uplinks are sent again. */
export const WRITE_BEHIND_MS = 2 * SECOND_MS;
const MAX_IN_ROW = 2000;
/** The most receipts that wait in memory while Storage is down. */
const MAX_WAITING = 200_000;

export interface ReceiptParts extends Base {
  receiptStore: ReceiptStore;
  /** Absent while the application's settings or its secret cannot be read. */
  destinationNameOf(application: string): Promise<string | undefined>;
}

const keyOf = ({
  application,
  minuteMs,
  live,
}: Pick<ReceiptRow, 'application' | 'minuteMs' | 'live'>): string => `${minuteMs} ${live} ${application}`;

/** Notes in memory which uplinks have been dealt with, and writes that behind. */
export class Receipts {
  /** The rows that still grow: no write of them has been tried. */
  private readonly open = new Map<string, ReceiptRow>();
  private readonly unwritten: WriteBehind<ReceiptRow>;
  readonly pauseMs: number;
  private waiting = 0;

  constructor(private readonly parts: ReceiptParts) {
    const delaysMs = [...parts.config.applications.values()].map(
      ({ catchUp }) => catchUp.delaySeconds * SECOND_MS,
    );
    this.pauseMs = Math.min(WRITE_BEHIND_MS, Math.min(...delaysMs) / 4);
    this.unwritten = new WriteBehind({
      clock: parts.clock,
      delayMs: this.pauseMs,
      maxKeys: MAX_WAITING,
      write: (row) => this.write(row),
      onError: (error) => parts.log.warn('receipts_not_written', { ...reasonOf(error) }),
    });
  }

  keep({ application: id, message, origin }: Arrival): void {
    const recovered = isRecovered(origin);
    const { applications, broken } = this.parts.config;
    const enabled = applications.get(id)?.catchUp.enabled ?? false;
    // The uplinks of a broken application are queued, and must not be fetched as well once it is mended.
    if (!message.uplink_message || !(enabled || recovered || broken.get(id)?.asRead.catchUp.enabled)) return;
    const time = readExactTime(message.received_at);
    if (time)
      this.add({ application: id, device: message.end_device_ids.device_id }, time, {
        live: enabled && !recovered,
      });
  }

  add({ application, device }: DeviceRef, { minuteMs, ns }: ExactTime, { live }: { live: boolean }): void {
    const { clock, log } = this.parts;
    // A made-up time in the future would never be pruned.
    if (minuteMs > clock.now() + DAY_MS) return;
    if (this.waiting >= MAX_WAITING) {
      log.warn('receipt_dropped', { application, message: 'the catch-up will send this uplink again' });
      return;
    }
    const key = keyOf({ application, minuteMs, live });
    let row = this.open.get(key);
    if (!row || row.uplinks.length >= MAX_IN_ROW) {
      row = { application, minuteMs, id: randomUUID(), live, notedAtMs: clock.now(), uplinks: [] };
      this.open.set(key, row);
      this.unwritten.add(row.id, row);
    }
    row.uplinks.push([device, ns]);
    this.waiting++;
  }

  /** Resolves when all that has been noted so far is in Storage. What Storage does not take waits for the next flush. */
  flush(): Promise<void> {
    return this.unwritten.flush();
  }

  stop(): Promise<void> {
    return this.unwritten.stop();
  }

  private async write(row: ReceiptRow): Promise<void> {
    const key = keyOf(row);
    if (this.open.get(key) === row) this.open.delete(key);
    await this.parts.receiptStore.put({
      ...row,
      destination: await this.parts.destinationNameOf(row.application),
    });
    this.waiting -= row.uplinks.length;
  }
}
