import { LRUCache } from 'lru-cache';
import { BackgroundTask } from '../../helpers/background-task';
import { eachUntilFailure } from '../../helpers/concurrency';
import { reasonOf } from '../../helpers/errors';
import { upTo } from '../../helpers/lazy';
import type { Log } from '../../helpers/log';
import type { Clock, Random } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import type { TtsMessage } from '../../systems/tts/message';
import type { Command } from '../commands/command';
import type { Config } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import type { Note, Notes } from '../listen/share';
import { factsOf, mergeFacts } from './facts';
import { WritableStore } from './writable-store';

/** Short, since an instance can end at any time. It is the listener that keeps twin.minReportSeconds. */
const GATHER_MS = 500;
const SENDS_AT_ONCE = 16;

type Report = Note & { kind: 'report' };

interface Parts {
  config: Config;
  account: Account;
  notes: Notes;
  clock: Clock;
  random: Random;
  log: Log;
}

/** Passes what belongs in a twin to the listener that holds the device's links. */
export class TwinReports {
  private readonly waiting: LRUCache<string, Report>;
  private readonly sending: BackgroundTask;
  private readonly writable: WritableStore;

  constructor(private readonly parts: Parts) {
    this.waiting = new LRUCache(upTo(parts.config.tuning.cachedDevices));
    this.sending = new BackgroundTask(
      parts,
      () => this.sendWaiting(),
      (error) => this.delayed(error),
      () => GATHER_MS,
    );
    this.writable = new WritableStore(parts.account);
  }

  /** Neither waits nor throws: a twin must not hold up an uplink. */
  heard({ application, device }: DeviceRef, message: TtsMessage, arrivedAtMs: number): void {
    const facts = factsOf(
      message,
      arrivedAtMs,
      this.parts.config.applications.get(application)?.twin.position ?? false,
    );
    if (Object.keys(facts).length === 0) return;
    this.keep({ kind: 'report', application, device, facts });
    this.sending.ask();
  }

  /** Stores a writable property's outcome, for the listener to acknowledge now or when it is back. */
  async ended(command: Command): Promise<void> {
    if (command.origin !== 'twin' || !command.context) return;
    const { application, device } = command;
    await this.writable.conclude(command);
    await this.parts.notes.send({ kind: 'acknowledge', application, device });
  }

  async stop(): Promise<void> {
    await this.sending.stop();
    await this.sendWaiting().catch((error: unknown) => this.delayed(error));
  }

  private delayed(error: unknown): void {
    this.parts.log.warn('twin_report_delayed', { ...reasonOf(error) });
  }

  private keep(report: Report): void {
    const key = deviceKey(report);
    this.waiting.set(key, { ...report, facts: mergeFacts(this.waiting.get(key)?.facts, report.facts) });
  }

  private async sendWaiting(): Promise<void> {
    const unsent = new Set(this.waiting.values());
    this.waiting.clear();
    try {
      await eachUntilFailure([...unsent], SENDS_AT_ONCE, async (report) => {
        await this.parts.notes.send(report);
        unsent.delete(report);
      });
    } finally {
      for (const report of unsent) this.keep(report);
    }
  }
}
