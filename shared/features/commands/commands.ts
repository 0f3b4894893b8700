import { Turns } from '../../helpers/concurrency';
import { reasonOf, toConnectorError } from '../../helpers/errors';
import { cached } from '../../helpers/lazy';
import type { Log } from '../../helpers/log';
import type { Clock, Random } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { Network } from '../../systems/tts/network';
import { requireApplication } from '../config/load';
import type { Application, Config, Tuning } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import { Alarms } from './alarms';
import { type Command, type HubMessage, type Request } from './command';
import { dueAtMsOf, dueTimesOf, nextQueueAction, replacedBy, reportDueAtMs, settlementOf } from './due';
import type { Ledger, Row } from './ledger';
import type { Event } from './life-cycle';
import { Pusher } from './pusher';
import { sweep, type Swept } from './sweep';

/** A hub queues 50 messages for a device; each takes a step or two. */
const MAX_STEPS = 200;

/** `elsewhere`: the lock's holder has been told, or the message will come again. */
export type Settler = (
  command: Command,
  hold: HubMessage,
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
  /** Told once for each command, when its outcome has been reported. */
  observer: { commandEnded(command: Command): void };
  clock: Clock;
  random: Random;
  log: Log;
  stopped: AbortSignal;
}

/** Does what the ledger's rows ask for. Any instance may, at any time; the rows keep them from doing it twice. */
export class Commands {
  private readonly turns = new Turns();
  private readonly pusher: Pusher;
  private readonly alarms: Alarms;
  /** A turn that has not begun will see all that later callers have written, so they share it. */
  private readonly waiting = new Map<string, Promise<void>>();

  constructor(private readonly parts: Parts) {
    this.pusher = new Pusher(parts);
    this.alarms = new Alarms(parts);
  }

  /** Once this resolves the command is safe. Follow it with `process`. */
  async record(application: Application, device: string, request: Request): Promise<Command> {
    return (await this.parts.ledger.record(application, device, request)).value;
  }

  /** Records an event and acts on it. False when the device has no such command. */
  async notify(ref: DeviceRef, id: string, event: Event): Promise<boolean> {
    const row = await this.parts.ledger.apply(ref, id, event);
    if (!row) return false;
    const nowMs = this.parts.clock.now();
    if ((dueAtMsOf(row.value, nowMs) ?? Infinity) <= nowMs) await this.process(ref);
    // A push over MQTT has no answer, so the device's next command has been waiting for this news.
    else if (event.type === 'queued' && row.value.push?.published) void this.process(ref);
    return true;
  }

  /** Brings all of a device's open commands as far as they can go now. Never throws: it tries again later. */
  process({ application, device }: DeviceRef, round = 1): Promise<void> {
    const ref = { application, device };
    const key = deviceKey(ref);
    const turn = async (): Promise<void> => {
      this.waiting.delete(key);
      const failures: unknown[] = [];
      const timesMs = await this.work(ref, failures).catch((error: unknown) => void failures.push(error));
      if (failures.length > 0) this.parts.log.warn('commands_delayed', { ...ref, ...reasonOf(failures[0]) });
      this.alarms.set(key, timesMs ?? [0], round, (next) => void this.process(ref, next));
    };
    return cached(this.waiting, key, () => this.turns.take(key, turn));
  }

  /** Picks up what crashes and lost events have left undone, and drops rows past their retention. */
  sweep(untilMs: number): Promise<Swept> {
    return sweep(this.parts, (ref) => this.process(ref), untilMs);
  }

  /** Gives the times at which the device needs looking at. */
  private async work(ref: DeviceRef, failures: unknown[]): Promise<number[]> {
    const { ledger, clock } = this.parts;
    const rows = new Map<string, Row>();
    for (const row of await ledger.open(ref))
      rows.set(row.value.id, await ledger.applyTo(row, { type: 'tick' }));
    // Trouble with one action must not hold up the others: with TTS down, holds still end and outcomes still go out.
    await this.advance(ref, rows, failures).catch((error: unknown) => failures.push(error));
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
    return [...rows.values()].flatMap(({ value }) => dueTimesOf(value, clock.now()));
  }

  private async advance(ref: DeviceRef, rows: Map<string, Row>, failures: unknown[]): Promise<void> {
    const { ledger, clock, config } = this.parts;
    const stuck = new Set<string>();
    for (let step = 0; step < MAX_STEPS; step++) {
      const commands = [...rows.values()].map(({ value }) => value).filter(({ id }) => !stuck.has(id));
      const next = nextQueueAction(commands, clock.now());
      const row = next && rows.get(next.command.id);
      if (!next || !row) return;
      const network = await this.parts.networkOf(requireApplication(config, ref.application));
      try {
        const done = await ledger.withQueueLock(ref, () =>
          this.pusher.perform(next.action, network, row, commands),
        );
        if (!done || done.etag === row.etag) return;
        rows.set(done.value.id, done);
      } catch (error) {
        // A rewrite that TTS refuses for good must not stop the device's other commands.
        if (next.action !== 'remove' || toConnectorError(error).retryable) throw error;
        failures.push(error);
        stuck.add(row.value.id);
      }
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
}
