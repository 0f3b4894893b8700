import { BackgroundTask } from '../../helpers/background-task';
import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { type Clock, type Random, SECOND_MS, withDeadline } from '../../helpers/time';
import type { Job, Jobs } from './jobs';

const MAX_TEXT_LENGTH = 16 * 2 ** 20;
const STOP_MS = 3 * SECOND_MS;

/** Keeps in memory what the queue could not take, until it can. A crash loses that, so nobody is told that it is safe. */
export class Unqueued {
  private readonly waiting = new Set<Job>();
  private readonly queueing: BackgroundTask;
  private textLength = 0;

  constructor(private readonly parts: { jobs: Jobs; clock: Clock; random: Random; log: Log }) {
    this.queueing = new BackgroundTask(
      parts,
      () => this.enqueue(),
      (error) => this.warn(error),
      () => SECOND_MS,
    );
  }

  keep(job: Job): void {
    if (this.textLength >= MAX_TEXT_LENGTH) return;
    this.textLength += job.text?.length ?? 0;
    this.waiting.add(job);
    this.queueing.ask();
  }

  async stop(): Promise<void> {
    const lastTry = this.queueing.stop().then(() => this.enqueue());
    await withDeadline(lastTry, STOP_MS, 'Storage').catch((error: unknown) => this.warn(error));
  }

  private async enqueue(): Promise<void> {
    for (const job of this.waiting) {
      await this.parts.jobs.enqueue(job);
      this.waiting.delete(job);
      this.textLength -= job.text?.length ?? 0;
    }
  }

  private warn(error: unknown): void {
    this.parts.log.warn('events_not_queued', { waiting: this.waiting.size, ...reasonOf(error) });
  }
}
