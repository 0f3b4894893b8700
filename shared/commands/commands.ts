import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import type { Settlement } from '../azure/cloud-message';
import { Turns } from '../concurrency';
import { requireApplication } from '../config/load';
import type { Application, Config, Tuning } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import { reasonOf, toConnectorError } from '../errors';
import type { Log } from '../log';
import type { Observer } from '../observer';
import { backoffMs, type Clock, MINUTE_MS, type Random, SECOND_MS } from '../time';
import { type Command, type Hold, newCommand, type Request } from './command';
import { dueAtMsOf, nextQueueDuty, replacedBy, reportDueAtMs, settlementOf } from './duties';
import type { Ledger, Row } from './ledger';
import type { Event } from './life-cycle';
import type { Network } from './network';
import { Pusher } from './pusher';

/** A hub queues 50 messages for a device; each takes a step or two. */
const MAX_STEPS = 200;
/** Anything further off is left to the sweep. */
const MAX_ALARM_MS = 15 * MINUTE_MS;
const MAX_ALARM_ROUNDS = 30;

/** `elsewhere`: the lock's holder has been told, or the message will come again. */
export type Settler = (
  command: Command,
  hold: Hold,
  settlement: Settlement,
) => Promise<'settled' | 'lockLost' | 'elsewhere'>;

interface Parts {
  config: Config;
  tuning: Tuning;
  ledger: Ledger;
  networkOf(application: Application): Promise<Network>;
  settle: Settler;
  /** Resolves once the outcome has been delivered, or durably queued. */
  report(command: Command): Promise<void>;
  observer: Observer;
  clock: Clock;
  random: Random;
  log: Log;
  stopped: AbortSignal;
}

/** Does what the ledger's rows ask for. Any instance may, at any time; the rows keep them from doing it twice. */
export class Commands {
  private readonly turns = new Turns();
  private readonly pusher: Pusher;
  /** Alarms only make things prompt. If one is lost with its instance, the sweep does the same later. */
  private readonly alarms = new LRUCache<string, { atMs: number; cancel: () => void }>({
    max: 10_000,
    dispose: (alarm) => alarm.cancel(),
  });

  constructor(private readonly parts: Parts) {
    this.pusher = new Pusher(parts);
    parts.stopped.addEventListener('abort', () => this.alarms.clear());
  }

  /** Once this resolves the command is safe. Follow it with `tend`. */
  async record(application: Application, device: string, request: Request): Promise<Command> {
    const ref = { application: application.id, device };
    const command = newCommand(ref, request, application.commands, this.parts.clock.now());
    return (await this.parts.ledger.record(command)).value;
  }

  /** Records an event and acts on it. False when the device has no such command. */
  async notify(ref: DeviceRef, id: string, event: Event): Promise<boolean> {
    const row = await this.parts.ledger.apply(ref, id, event);
    if (!row) return false;
    const nowMs = this.parts.clock.now();
    if ((dueAtMsOf(row.value, nowMs) ?? Infinity) <= nowMs) await this.tend(ref);
    return true;
  }

  /** Brings all of a device's open commands as far as they can go now. Never throws: it tries again later. */
  tend(ref: DeviceRef, round = 1): Promise<void> {
    const { application, device } = ref;
    return this.turns.take(deviceKey(ref), async () => {
      let dueAtMs = 0;
      try {
        dueAtMs = await this.work({ application, device });
      } catch (error) {
        this.parts.log.warn('commands_delayed', { application, device, ...reasonOf(error) });
      }
      this.wakeAt({ application, device }, dueAtMs, round);
    });
  }

  /** Picks up what crashes and lost events have left undone, and drops rows past their retention. */
  async sweep(untilMs: number): Promise<{ tended: number; deleted: number }> {
    const { ledger, clock } = this.parts;
    const limited = pLimit(16);
    const devices = new Set<string>();
    let deleted = 0;
    let batch: Promise<void>[] = [];
    for await (const row of ledger.due()) {
      const { endedAtMs, retentionMs, expiresAtMs } = row.value;
      // Even a row that could never be finished, such as one of an application that is gone, goes in the end.
      if (clock.now() >= (endedAtMs ?? expiresAtMs) + retentionMs) {
        deleted += 1;
        batch.push(limited(() => ledger.delete(row)).catch(() => undefined));
      } else if (!devices.has(deviceKey(row.value))) {
        devices.add(deviceKey(row.value));
        batch.push(limited(() => this.tend(row.value)));
      }
      if (batch.length < 64) continue;
      await Promise.all(batch);
      batch = [];
      if (clock.now() >= untilMs) break;
    }
    await Promise.all(batch);
    return { tended: devices.size, deleted };
  }

  /** Gives the time at which the device next needs looking at. */
  private async work(ref: DeviceRef): Promise<number> {
    const { ledger, clock } = this.parts;
    const rows = new Map<string, Row>();
    for (const row of await ledger.open(ref))
      rows.set(row.value.id, await ledger.applyTo(row, { type: 'tick' }));
    // Trouble with one duty must not hold up the others: with TTS down, holds still end and outcomes still go out.
    const failures: unknown[] = [];
    await this.advance(ref, rows).catch((error: unknown) => failures.push(error));
    for (const row of [...rows.values()]) {
      await this.markReplaced(row, rows).catch((error: unknown) => failures.push(error));
    }
    for (const [id, row] of rows) {
      for (const step of [this.settle, this.report]) {
        try {
          rows.set(id, await step(rows.get(id) ?? row));
        } catch (error) {
          failures.push(error);
        }
      }
    }
    if (failures.length > 0) throw toConnectorError(failures[0]);
    return Math.min(...[...rows.values()].map(({ value }) => dueAtMsOf(value, clock.now()) ?? Infinity));
  }

  private async advance(ref: DeviceRef, rows: Map<string, Row>): Promise<void> {
    const { ledger, clock, config } = this.parts;
    for (let step = 0; step < MAX_STEPS; step++) {
      const commands = [...rows.values()].map(({ value }) => value);
      const next = nextQueueDuty(commands, clock.now());
      const row = next && rows.get(next.command.id);
      if (!next || !row) return;
      const network = await this.parts.networkOf(requireApplication(config, ref.application));
      const done = await ledger.withQueueLock(ref, () =>
        this.pusher.perform(next.duty, network, row, commands),
      );
      if (!done || done.etag === row.etag) return;
      rows.set(done.value.id, done);
    }
  }

  private async markReplaced(row: Row, rows: Map<string, Row>): Promise<void> {
    const { ledger } = this.parts;
    const ids = replacedBy(row.value);
    if (ids.length === 0) return;
    for (const id of ids) {
      const replaced = await ledger.apply(row.value, id, { type: 'replaced', by: row.value.id });
      if (replaced) rows.set(id, replaced);
    }
    rows.set(row.value.id, await ledger.applyTo(row, { type: 'replacedMarked' }));
  }

  private readonly settle = async (row: Row): Promise<Row> => {
    const { hold } = row.value;
    const settlement = settlementOf(row.value, this.parts.clock.now());
    if (!hold || !settlement) return row;
    const type = await this.parts.settle(row.value, hold, settlement);
    return type === 'elsewhere'
      ? row
      : this.parts.ledger.applyTo(row, { type, settlement, lockToken: hold.lockToken });
  };

  private readonly report = async (row: Row): Promise<Row> => {
    const { ledger, clock, observer, log } = this.parts;
    if ((reportDueAtMs(row.value) ?? Infinity) > clock.now()) return row;
    const claimed = await ledger.claim(row, { type: 'reporting' });
    if (!claimed) return row;
    const { application, device, id, state, reason } = claimed.value;
    await this.parts.report(claimed.value);
    log.info('command_ended', { application, device, commandId: id, status: state, ...reason });
    observer.commandEnded(claimed.value);
    return ledger.applyTo(claimed, { type: 'reported' });
  };

  /** Something overdue could not be done just now, so it is tried again with back-off. */
  private wakeAt(ref: DeviceRef, dueAtMs: number, round: number): void {
    const { clock, random, stopped } = this.parts;
    const key = deviceKey(ref);
    const overdue = dueAtMs <= clock.now();
    const delayMs = overdue ? backoffMs(round, SECOND_MS / 2, MINUTE_MS, random) : dueAtMs - clock.now() + 1;
    if (stopped.aborted || delayMs > MAX_ALARM_MS || round > MAX_ALARM_ROUNDS) {
      this.alarms.delete(key);
      return;
    }
    const atMs = clock.now() + delayMs;
    if ((this.alarms.get(key)?.atMs ?? Infinity) <= atMs) return;
    const cancel = clock.after(delayMs, () => {
      this.alarms.delete(key);
      void this.tend(ref, overdue ? round + 1 : 1);
    });
    this.alarms.set(key, { atMs, cancel });
  }
}
