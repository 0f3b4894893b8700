import { setMaxListeners } from 'node:events';
import { Turns } from '../../helpers/concurrency';
import { reasonOf } from '../../helpers/errors';
import { cached } from '../../helpers/lazy';
import { SECOND_MS, withDeadline } from '../../helpers/time';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { Application } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import { Alarms } from './alarms';
import type { Backfill } from './backfill';
import { type Command, isOpen, type Request } from './command';
import { dueAtMsOf, ownTimesOf, reportDueAtMs } from './due';
import type { HubMessage } from './hub-message';
import type { Event } from './life-cycle';
import type { QueueLocks } from './queue-lock';
import { type Progress, QueueWorker, type QueueWorkerParts } from './queue-worker';
import { Rows } from './rows';
import { settlementOf } from './settlement';
import { sweep, type Swept } from './sweep';

/** Its part of the 10 s that a stopping worker has. */
const STOP_MS = 6 * SECOND_MS;
const MAX_READS = 3;

/** `elsewhere`: the lock's holder has been told, or the message will come again. */
export type Settler = (
  command: Command,
  message: HubMessage,
  settlement: Settlement,
) => Promise<'settled' | 'lockLost' | 'elsewhere'>;

interface Parts extends QueueWorkerParts {
  locks: QueueLocks;
  backfill: Backfill;
  settle: Settler;
  /** Resolves once the outcome has been delivered, or durably queued. */
  report(command: Command): Promise<void>;
  /** Told of each outcome once it has been reported, and of each correction. */
  observer: { commandEnded(command: Command): void };
}

/** Does what the ledger's rows ask for. Any instance may, at any time; the rows keep them from doing it twice. */
export class Commands {
  private readonly turns = new Turns();
  private readonly worker: QueueWorker;
  private readonly alarms: Alarms;
  /** A turn that has not begun will see all that later callers have written, so they share it. */
  private readonly waiting = new Map<string, Promise<void>>();
  private readonly closing = new AbortController();

  constructor(private readonly parts: Parts) {
    this.worker = new QueueWorker(parts);
    this.alarms = new Alarms(parts);
    setMaxListeners(0, this.closing.signal);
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
    // With no answer to the push, as over MQTT, the device's next command has been waiting for this news.
    else if (row.value.push?.published ?? row.value.refusals > 0) void this.process(ref);
    return true;
  }

  /** Ends the commands of a device that TTS no longer has, while it still has an identity to say so with. */
  async deviceRemoved(ref: DeviceRef): Promise<void> {
    const { ledger } = this.parts;
    const open = (await ledger.open(ref)).filter(({ value }) => isOpen(value));
    for (const row of open) await ledger.applyTo(row, { type: 'deviceRemoved' });
    if (open.length > 0) await this.process(ref);
  }

  /** Brings all of a device's open commands as far as they can go now. Never throws: it tries again later. */
  process({ application, device }: DeviceRef, round = 1): Promise<void> {
    const ref = { application, device };
    const key = deviceKey(ref);
    const turn = async (): Promise<void> => {
      this.waiting.delete(key);
      if (this.closing.signal.aborted) return;
      const failures: unknown[] = [];
      const onFailure = (error: unknown): undefined => void failures.push(error);
      const timesMs = await this.work(ref, onFailure).catch(onFailure);
      if (failures.length > 0) this.parts.log.warn('commands_delayed', { ...ref, ...reasonOf(failures[0]) });
      this.alarms.set(key, timesMs ?? [0], round, (next) => void this.process(ref, next));
    };
    return cached(this.waiting, key, () => this.turns.take(key, turn));
  }

  /** Picks up what crashes and lost events have left undone, and drops rows past their retention. */
  sweep(untilMs: number): Promise<Swept> {
    return sweep(this.parts, (ref) => this.process(ref), untilMs);
  }

  /** No step begins once `stopped` is signalled. This waits for those under way, so that their answers are recorded. */
  async stop(): Promise<void> {
    await withDeadline(this.turns.idle(), STOP_MS, 'a command').catch(() => undefined);
    this.closing.abort();
  }

  /** Gives the times at which the device needs looking at. */
  private async work(ref: DeviceRef, onFailure: (error: unknown) => undefined): Promise<number[]> {
    const { ledger, locks, clock } = this.parts;
    for (let reads = 1; ; reads++) {
      const lock = await locks.read(ref);
      const rows = new Rows(ledger, this.closing.signal, await ledger.open(ref));
      for (const command of rows.all()) await rows.apply(command, { type: 'tick' });
      // With TTS down, the hub's messages are still settled and outcomes still go out.
      const progress: Progress = (await this.worker.advance(ref, rows, lock, onFailure).catch(onFailure)) ?? [
        0,
      ];
      if (progress === 'reread' && reads < MAX_READS) continue;
      for (const command of rows.all()) await this.settle(rows, command).catch(onFailure);
      for (const command of rows.all()) await this.report(rows, command).catch(onFailure);
      const own = rows.all().flatMap((command) => ownTimesOf(command, clock.now()));
      return [...own, ...(progress === 'reread' ? [0] : progress)];
    }
  }

  private async settle(rows: Rows, command: Command): Promise<void> {
    const { hubMessage } = command;
    const settlement = settlementOf(command, this.parts.clock.now());
    if (!hubMessage || !settlement) return;
    const type = await this.parts.settle(command, hubMessage, settlement);
    if (type !== 'elsewhere')
      await rows.apply(command, { type, settlement, lockToken: hubMessage.lockToken });
  }

  private async report(rows: Rows, due: Command): Promise<void> {
    const { clock, observer, log } = this.parts;
    if ((reportDueAtMs(due) ?? Infinity) > clock.now()) return;
    const { won, command } = await rows.claim(due, { type: 'reporting' });
    if (!won) return;
    const { application, device, id, state, reason, corrections } = command;
    const { unreported: earlier } = command;
    if (earlier) await this.parts.report({ ...command, ...earlier, corrections: earlier.corrections });
    await this.parts.report(command);
    log.info('command_ended', { application, device, commandId: id, status: state, corrections, ...reason });
    observer.commandEnded(command);
    await rows.apply(command, { type: 'reported', corrections });
  }
}
