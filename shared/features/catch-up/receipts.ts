import { randomUUID } from 'node:crypto';
import { eachUntilFailure } from '../../helpers/concurrency';
import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { type Clock, DAY_MS, SECOND_MS, withDeadline } from '../../helpers/time';
import { type ExactTime, readExactTime } from '../../systems/tts/exact-time';
import type { Config } from '../config/settings';
import type { DeviceRef } from '../devices/record';
import type { Arrival } from '../pipeline/pipeline';
import type { ReceiptRow, ReceiptStore } from './receipt-store';

/** A crash forgets this much, and those uplinks are sent again. */
export const WRITE_BEHIND_MS = 2 * SECOND_MS;
const MAX_IN_ROW = 2000;
/** For as long as Storage is down. */
const MAX_WAITING = 200_000;
const WRITES_AT_ONCE = 8;
const STOP_MS = 3 * SECOND_MS;

interface Parts {
  config: Config;
  receiptStore: ReceiptStore;
  destinationNameOf(application: string): Promise<string | undefined>;
  clock: Clock;
  log: Log;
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
  private readonly unwritten = new Set<ReceiptRow>();
  readonly pauseMs: number;
  private waiting = 0;
  private cancelFlush?: () => void;
  private flushed = Promise.resolve();
  private stopped = false;

  constructor(private readonly parts: Parts) {
    const delaysMs = [...parts.config.applications.values()].map(
      ({ catchUp }) => catchUp.delaySeconds * SECOND_MS,
    );
    this.pauseMs = Math.min(WRITE_BEHIND_MS, Math.min(...delaysMs) / 4);
  }

  keep({ application: id, message, recovered = false }: Arrival): void {
    const { applications, broken } = this.parts.config;
    const enabled = applications.get(id)?.catchUp.enabled ?? false;
    // The uplinks of a broken application are queued, and must not be fetched as well once it is mended.
    if (!message.uplink_message || !(enabled || recovered || broken.get(id)?.asRead.catchUp.enabled)) return;
    const time = readExactTime(message.received_at);
    if (time)
      this.note({ application: id, device: message.end_device_ids.device_id }, time, {
        live: enabled && !recovered,
      });
  }

  note({ application, device }: DeviceRef, { minuteMs, ns }: ExactTime, { live }: { live: boolean }): void {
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
      this.unwritten.add(row);
    }
    row.uplinks.push([device, ns]);
    this.waiting++;
    this.flushSoon();
  }

  /** Resolves when all that has been noted so far is in Storage. What Storage does not take waits for the next flush. */
  flush(): Promise<void> {
    const written = this.flushed.then(() => this.write());
    this.flushed = written.catch(() => undefined);
    return written;
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.cancelFlush?.();
    await withDeadline(this.flush(), STOP_MS, 'Storage').catch((error: unknown) => this.warn(error));
  }

  private write(): Promise<void> {
    const { receiptStore } = this.parts;
    return eachUntilFailure([...this.unwritten], WRITES_AT_ONCE, async (row) => {
      const key = keyOf(row);
      if (this.open.get(key) === row) this.open.delete(key);
      await receiptStore.put({ ...row, destination: await this.parts.destinationNameOf(row.application) });
      this.unwritten.delete(row);
      this.waiting -= row.uplinks.length;
    });
  }

  private flushSoon(): void {
    if (this.cancelFlush ?? this.stopped) return;
    this.cancelFlush = this.parts.clock.after(this.pauseMs, () => {
      void this.flush()
        .catch((error: unknown) => this.warn(error))
        .then(() => {
          this.cancelFlush = undefined;
          if (this.unwritten.size > 0) this.flushSoon();
        });
    });
  }

  private warn(error: unknown): void {
    this.parts.log.warn('receipts_not_written', { ...reasonOf(error) });
  }
}
