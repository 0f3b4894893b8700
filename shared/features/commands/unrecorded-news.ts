import { BackgroundTask } from '../../helpers/background-task';
import { eachUntilFailure } from '../../helpers/concurrency';
import { reasonOf, toConnectorError } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { type Clock, HOUR_MS, type Random, SECOND_MS, withDeadline } from '../../helpers/time';
import type { DeviceRef } from '../devices/record';
import type { Commands } from './commands';
import type { News } from './news';

const MAX_WAITING = 20_000;
const MAX_WAIT_MS = HOUR_MS;
const WRITES_AT_ONCE = 8;
const STOP_MS = 3 * SECOND_MS;

interface Waiting {
  ref: DeviceRef;
  id: string;
  event: News;
  sinceMs: number;
}

/**
 * Keeps in memory the downlink events that the ledger could not take, and offers them again each second. In the retry
 * queue they may stand behind a backlog of uplinks, while their commands are given up for lack of news.
 */
export class UnrecordedNews {
  private readonly waiting = new Set<Waiting>();
  private readonly recording: BackgroundTask;

  constructor(private readonly parts: { commands: Commands; clock: Clock; random: Random; log: Log }) {
    // No back-off: the news must be in the ledger within a grace of Storage's return.
    const askAgain = (error: unknown): void => {
      this.warn(error);
      this.recording.ask();
    };
    this.recording = new BackgroundTask(
      parts,
      () => this.record().catch(askAgain),
      askAgain,
      () => SECOND_MS,
    );
  }

  keep(ref: DeviceRef, id: string, event: News): void {
    if (this.waiting.size >= MAX_WAITING) return;
    this.waiting.add({ ref, id, event, sinceMs: this.parts.clock.now() });
    this.recording.ask();
  }

  async stop(): Promise<void> {
    const lastTry = this.recording.stop().then(() => this.record());
    await withDeadline(lastTry, STOP_MS, 'Storage').catch((error: unknown) => this.warn(error));
  }

  private record(): Promise<void> {
    const { commands, clock } = this.parts;
    return eachUntilFailure([...this.waiting], WRITES_AT_ONCE, async (news) => {
      try {
        await commands.notify(news.ref, news.id, news.event);
      } catch (error) {
        if (toConnectorError(error).retryable && clock.now() < news.sinceMs + MAX_WAIT_MS) throw error;
        this.warn(error);
      }
      this.waiting.delete(news);
    });
  }

  private warn(error: unknown): void {
    this.parts.log.warn('events_not_recorded', { waiting: this.waiting.size, ...reasonOf(error) });
  }
}
