import { randomUUID } from 'node:crypto';
import { reasonOf } from '../../helpers/errors';
import { cached } from '../../helpers/lazy';
import { take } from '../../helpers/take';
import { type Clock, DAY_MS, HOUR_MS, SECOND_MS, withDeadline } from '../../helpers/time';
import type { Telemetry } from '../../systems/azure/telemetry';
import type { Account } from '../../systems/storage/account';
import type { Command } from '../commands/command';
import { deviceKey } from '../devices/record';
import type { Heartbeat } from '../listen/heartbeats';
import type { DeadLetters } from '../retry/dead-letters';
import type { Jobs } from '../retry/jobs';
import type { Observer, UplinkEvent } from '../uplink/observer';
import {
  ActivityStore,
  type DeviceRow,
  type HourRow,
  kindOf,
  noCounts,
  type SentTelemetry,
} from './activity-store';
import type { MetricsParts } from './azure-monitor';
import { Metrics } from './metrics';

const QUIET_PAUSE_MS = 3 * SECOND_MS;
/** Each row written puts off the next flush, so a busy instance writes at most 20 rows a second. */
const PAUSE_PER_ROW_MS = 50;
const OUTAGE_PAUSE_MS = 15 * SECOND_MS;
const MAX_ROWS_PER_FLUSH = 500;
const MAX_WAITING_ROWS = 20_000;
const MAX_TELEMETRY_LENGTH = 2048;
const STOP_MS = 5 * SECOND_MS;
export const MAX_COUNTED_DEAD_LETTERS = 1000;

interface Parts extends MetricsParts {
  account: Account;
  jobs: Jobs;
  deadLetters: DeadLetters;
  clock: Clock;
}

function sentOf({ messageId, body }: Telemetry): SentTelemetry {
  const text = JSON.stringify(body);
  if (text.length <= MAX_TELEMETRY_LENGTH) return { messageId, text, cut: false };
  // A slice would keep the whole text alive, so it is copied.
  return { messageId, text: Buffer.from(text.slice(0, MAX_TELEMETRY_LENGTH)).toString(), cut: true };
}

/** Notes what happens in memory, and writes it behind: to Storage for the status page, and as metrics. */
export class Activity implements Observer {
  private readonly writer = randomUUID();
  private readonly store: ActivityStore;
  private readonly metrics: Metrics;
  private readonly hours = new Map<string, HourRow>();
  private readonly changedHours = new Set<HourRow>();
  /** The one that has waited longest comes first. */
  private readonly waiting = new Map<string, DeviceRow>();
  private pauseMs = QUIET_PAUSE_MS;
  private cancelFlush?: () => void;
  private flushed = Promise.resolve();
  private stopped = false;

  constructor(private readonly parts: Parts) {
    this.store = new ActivityStore(parts.account);
    this.metrics = new Metrics(parts);
  }

  uplink(event: UplinkEvent): void {
    const { application, device, result, arrivedAtMs, reason, telemetry, recovered } = event;
    const atMs = this.parts.clock.now();
    this.count(event, atMs);
    const key = `${deviceKey(event)}:${kindOf(result)}`;
    if (!recovered && (this.waiting.size < MAX_WAITING_ROWS || this.waiting.has(key))) {
      const sent = telemetry && sentOf(telemetry);
      this.waiting.set(key, { application, device, result, arrivedAtMs, atMs, reason, telemetry: sent });
    }
    this.metrics.record(({ uplinks, uplinkLatency }) => {
      uplinks.add(1, { application, result });
      if (result === 'delivered' && !recovered)
        uplinkLatency.record(Math.max(0, atMs - arrivedAtMs), { application });
    });
    this.flushSoon();
  }

  commandEnded({ application, state }: Command): void {
    this.metrics.record(({ commands }) => commands.add(1, { application, outcome: state }));
    this.flushSoon();
  }

  listenerAlive({ listener, duties }: Heartbeat): void {
    const up = duties.reduce((sum, task) => sum + task.up, 0);
    this.metrics.record(({ linksUp }) => linksUp.record(up, { listener: String(listener) }));
    this.flushSoon();
  }

  /** Prunes old figures, and sends the gauges that no event drives. */
  async maintain(): Promise<void> {
    const tasks = [this.store.pruneHours(this.parts.clock.now() - DAY_MS - HOUR_MS)];
    if (this.metrics.enabled) tasks.push(this.sendGauges());
    await Promise.all(tasks);
  }

  /** Writes the figures and one batch of devices. What Storage does not take waits for the next flush. */
  flush(): Promise<void> {
    return (this.flushed = this.flushed.then(async () => {
      void this.metrics.start();
      try {
        await this.writeHours();
        this.pauseMs = QUIET_PAUSE_MS + PAUSE_PER_ROW_MS * (await this.writeDevices());
      } catch (error) {
        this.pauseMs = OUTAGE_PAUSE_MS;
        this.parts.log.warn('activity_not_written', { ...reasonOf(error) });
      }
    }));
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.cancelFlush?.();
    await withDeadline(Promise.all([this.flush(), this.metrics.stop()]), STOP_MS, 'the last flush');
  }

  private count({ application, result, firstSight, reason }: UplinkEvent, atMs: number): void {
    const hourMs = atMs - (atMs % HOUR_MS);
    const row = cached(this.hours, `${hourMs}/${application}`, (): HourRow => {
      return { hourMs, writer: this.writer, application, counts: noCounts() };
    });
    row.counts[result] += 1;
    if (firstSight) row.counts.received += 1;
    if (result === 'delivered') row.deliveredAtMs = atMs;
    else if (reason && result !== 'skipped') row.trouble = { ...reason, atMs };
    this.changedHours.add(row);
  }

  private flushSoon(): void {
    if (this.cancelFlush ?? this.stopped) return;
    this.cancelFlush = this.parts.clock.after(this.pauseMs, () => {
      void this.flush().then(() => {
        this.cancelFlush = undefined;
        if (this.changedHours.size + this.waiting.size > 0) this.flushSoon();
      });
    });
  }

  private async writeHours(): Promise<void> {
    const oldestMs = this.parts.clock.now() - DAY_MS;
    for (const [key, row] of this.hours) if (row.hourMs < oldestMs) this.hours.delete(key);
    const rows = [...this.changedHours].filter(({ hourMs }) => hourMs >= oldestMs);
    this.changedHours.clear();
    try {
      await this.store.writeHours(rows);
    } catch (error) {
      for (const row of rows) this.changedHours.add(row);
      throw error;
    }
  }

  private async writeDevices(): Promise<number> {
    const batch = await take(this.waiting, MAX_ROWS_PER_FLUSH);
    await this.store.writeDevices(batch.map(([, row]) => row));
    for (const [key, row] of batch) {
      const newest = this.waiting.get(key);
      this.waiting.delete(key);
      // One that spoke again meanwhile goes to the back, so that it starves no other.
      if (newest && newest !== row) this.waiting.set(key, newest);
    }
    return batch.length;
  }

  private async sendGauges(): Promise<void> {
    const { jobs, deadLetters } = this.parts;
    const [queued, dead] = await Promise.all([
      jobs.queue.length(),
      take(deadLetters.list(), MAX_COUNTED_DEAD_LETTERS),
    ]);
    this.metrics.record((instruments) => {
      instruments.backlog.record(queued);
      instruments.deadLetters.record(dead.length);
    });
    await this.metrics.send();
  }
}
