import { setMaxListeners } from 'node:events';
import { cached } from '../../helpers/cache';
import { KeyedMutex } from '../../helpers/concurrency';
import { reasonOf } from '../../helpers/errors';
import { take } from '../../helpers/take';
import { MINUTE_MS, SECOND_MS, sleep } from '../../helpers/time';
import type { Application } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import type { Jobs } from '../retry/jobs';
import { Alarms } from './alarms';
import { type Command, isAccepted, isOpen } from './command';
import { dueAtMsOf, ownTimesOf, stopAtMsOf } from './due';
import { DUPLICATE_WITHIN_MS, mayBeDuplicate } from './duplicates';
import type { DueEntry, LedgerParts, Row } from './ledger';
import type { Event } from './life-cycle';
import { Outcomes } from './outcomes';
import type { WorkerParts } from './parts';
import { planOf } from './plan';
import { type Progress, QueueWorker } from './queue-worker';
import type { Request } from './request';
import { Rows } from './rows';
import { sweep, type Swept } from './sweep';

const MAX_READS = 3;
/** In each partition of the index of what is due. */
const MAX_ENTRIES_RESUMED = 1000;
/** Most messages are recorded within this time of being sent. */
const PROMPT_MS = MINUTE_MS;
/** What taking a downlink out of the queue may need. */
const REMOVAL_MS = 5 * SECOND_MS;

export interface CommandParts extends LedgerParts {
  commands: Commands;
  jobs: Jobs;
}

/** Does what the ledger's rows ask for. Any instance may, at any time; the rows keep them from doing it twice. */
export class Commands {
  private readonly mutex = new KeyedMutex();
  private readonly worker: QueueWorker;
  private readonly outcomes: Outcomes;
  private readonly alarms: Alarms;
  /** A run that has not begun will see all that later callers have written, so they share it. */
  private readonly waiting = new Map<string, Promise<void>>();
  private readonly closing = new AbortController();

  constructor(private readonly parts: WorkerParts) {
    this.worker = new QueueWorker(parts);
    this.outcomes = new Outcomes(parts);
    this.alarms = new Alarms(parts);
    setMaxListeners(0, this.closing.signal);
  }

  /** Once this resolves the command is safe. Follow it with `process`. */
  async record(application: Application, device: string, request: Request): Promise<Command> {
    return (await this.parts.ledger.record(application, device, request)).value;
  }

  /** Records an event and acts on it. False when the device has no such command. */
  async notify(ref: DeviceRef, id: string, event: Event): Promise<boolean> {
    const { ledger, clock } = this.parts;
    if (event.type === 'queued' && !event.empty && this.answersPushes(ref)) return true;
    const command = (await ledger.apply(ref, id, event))?.value;
    if (!command) return false;
    if (ledger.reportsHere(command)) await this.process(ref, 1, 'mayBeIdle');
    else if (dueAtMsOf(command, clock.now()) <= clock.now()) await this.process(ref);
    // With no answer to the push, as over MQTT, the device's next command has been waiting for this event.
    else if (command.push?.published ?? command.refusals > 0) void this.process(ref);
    return true;
  }

  /** Ends the commands of a device that TTS no longer has, while the device still has an identity to report that with. */
  async deviceRemoved(ref: DeviceRef): Promise<void> {
    const { ledger } = this.parts;
    const open = (await ledger.open(ref)).filter(({ value }) => isOpen(value));
    for (const row of open) await ledger.apply(ref, row.value.id, { type: 'deviceRemoved' }, row);
    if (open.length > 0) await this.process(ref);
  }

  /**
   * Brings all of a device's open commands as far as they can go now. Never throws: it tries again later.
   * `mayBeIdle`: the device's queue may need no step, so the lock is read only if a step is planned.
   */
  process({ application, device }: DeviceRef, round = 1, hint?: 'mayBeIdle'): Promise<void> {
    const ref = { application, device };
    const key = deviceKey(ref);
    const run = async (): Promise<void> => {
      this.waiting.delete(key);
      if (this.closing.signal.aborted) return;
      const failures: unknown[] = [];
      const onFailure = (error: unknown): undefined => void failures.push(error);
      const timesMs = await this.work(ref, hint === 'mayBeIdle', onFailure).catch(onFailure);
      if (failures.length > 0) this.parts.log.warn('commands_delayed', { ...ref, ...reasonOf(failures[0]) });
      this.alarms.set(key, timesMs ?? [0], round, (next) => void this.process(ref, next));
    };
    return cached(this.waiting, key, () => this.mutex.run(key, run));
  }

  /** For a listener that starts: the alarms of the previous listener are gone, and the next sweep may come too late. Never throws. */
  async resumeDeadlines(owns: (ref: DeviceRef) => boolean): Promise<void> {
    const { ledger, log, stopped } = this.parts;
    const resume = async (entries: AsyncGenerator<{ value: DueEntry }>): Promise<void> => {
      for (const { value } of await take(entries, MAX_ENTRIES_RESUMED)) {
        const row =
          owns(value) && !value.spent && !stopped.aborted ? await ledger.get(value, value.id) : undefined;
        if (row?.value.deadlineMs !== undefined && isOpen(row.value)) await this.process(value);
      }
    };
    await Promise.all(ledger.dueEntries().map(resume)).catch((error: unknown) =>
      log.warn('commands_delayed', { ...reasonOf(error) }),
    );
  }

  /** An instance with no invocation under way may be ended, and its alarms with it. So the timer waits for deadlines. */
  async waitForDeadlines(untilMs: number): Promise<void> {
    const { clock, stopped } = this.parts;
    const leftMs = this.alarms.lastDeadlineAtMs(untilMs) - clock.now();
    if (leftMs > 0) await sleep(clock, leftMs + REMOVAL_MS, stopped);
  }

  /** Picks up what crashes and lost events have left undone, and drops rows past their retention. */
  sweep(untilMs: number): Promise<Swept> {
    return sweep(this.parts, (ref) => this.process(ref), untilMs);
  }

  /** No step begins once `stopped` is signalled. This waits for those under way, so that their answers are recorded. */
  async idle(): Promise<void> {
    await this.mutex.idle();
  }

  close(): void {
    this.closing.abort();
  }

  /** If so, a `downlink_queued` event adds nothing to the push's answer, unless the formatter has lost the payload. */
  private answersPushes(ref: DeviceRef): boolean {
    const application = this.parts.config.applications.get(ref.application);
    return application !== undefined && this.parts.networkOf(application).answersPushes;
  }

  /** Gives the times at which the device is to be processed again. */
  private async work(
    ref: DeviceRef,
    mayBeIdle: boolean,
    onFailure: (error: unknown) => undefined,
  ): Promise<number[]> {
    const { ledger, locks, clock } = this.parts;
    if (mayBeIdle) {
      const rows = await this.ticked(await ledger.open(ref));
      if (planOf(rows.all(), undefined, clock.now()).length === 0)
        return this.finish(ref, rows, [], onFailure);
    }
    for (let reads = 1; ; reads++) {
      const lock = await locks.read(ref);
      const rows = await this.ticked(await this.withOriginals(ref));
      // With TTS down, the hub's messages are still settled and outcomes still go out.
      const progress: Progress = (await this.worker.advance(ref, rows, lock, onFailure).catch(onFailure)) ?? [
        0,
      ];
      if (progress !== 'reread' || reads === MAX_READS)
        return this.finish(ref, rows, progress === 'reread' ? [0] : progress, onFailure);
    }
  }

  private async finish(
    ref: DeviceRef,
    rows: Rows,
    stepsMs: number[],
    onFailure: (error: unknown) => undefined,
  ): Promise<number[]> {
    const withdrawals = (): number => rows.all().filter(({ withdrawal }) => withdrawal).length;
    const planned = withdrawals();
    await this.outcomes.settleAndReport(rows, onFailure);
    this.alarms.setDeadline(
      deviceKey(ref),
      Math.min(...rows.all().map(stopAtMsOf)),
      () => void this.process(ref),
    );
    const ownMs = rows.all().flatMap((command) => ownTimesOf(command, this.parts.clock.now()));
    // Every write applies the rules of time, so a deadline may have come just now, after the steps were planned.
    return [...stepsMs, ...ownMs, ...(withdrawals() > planned ? [0] : [])];
  }

  /** The open rows, and the ended ones that they may be duplicates of. A message that came late needs a second read. */
  private async withOriginals(ref: DeviceRef): Promise<Row[]> {
    const { ledger, clock } = this.parts;
    const promptMs = clock.now() - PROMPT_MS;
    const rows = await ledger.open(ref, promptMs - DUPLICATE_WITHIN_MS);
    const unchecked = rows
      .map(({ value }) => value)
      .filter((each) => mayBeDuplicate(each) && !isAccepted(each));
    const oldestMs = Math.min(...unchecked.map(({ enqueuedAtMs }) => enqueuedAtMs));
    return oldestMs < promptMs ? ledger.open(ref, oldestMs - DUPLICATE_WITHIN_MS) : rows;
  }

  private async ticked(read: Row[]): Promise<Rows> {
    const rows = new Rows(this.parts.ledger, this.closing.signal, read);
    for (const command of rows.all()) await rows.apply(command, { type: 'tick' });
    return rows;
  }
}
