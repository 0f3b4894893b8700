import type { Clock } from '../clock';
import { isoTime } from './json';
import { LockQueue, type Outcome, type Queued } from './lock-queue';
import type { CloudMessage } from './messages';
import type { Limits, Unverified } from './settings';

export const FEEDBACK_CONTENT_TYPE = 'application/vnd.microsoft.iothub.feedback.json';
const BATCH_SIZE = 64;
const TTL_MS = 3_600_000;

interface FeedbackRecord {
  originalMessageId: string | null;
  enqueuedTimeUtc: string;
  statusCode: Outcome;
  description: string;
  deviceId: string;
  deviceGenerationId: string;
}

export interface FeedbackBatch extends Queued {
  body: Buffer;
  enqueuedAtMs: number;
}

/** Tells senders, in batches, what became of the messages that asked for it. */
export class Feedback {
  readonly queue: LockQueue<FeedbackBatch>;
  private pending: FeedbackRecord[] = [];
  private cancelFlush?: () => void;

  constructor(private readonly rules: { clock: Clock; limits: Limits; unverified: Unverified }) {
    this.queue = new LockQueue(rules);
  }

  report({ ack, outcome, messageId, deviceId }: CloudMessage, deviceGenerationId: string): void {
    if (!outcome || !['full', outcome === 'Success' ? 'positive' : 'negative'].includes(ack)) return;
    const { clock, limits } = this.rules;
    this.pending.push({
      originalMessageId: messageId ?? null,
      enqueuedTimeUtc: isoTime(clock.now()),
      statusCode: outcome,
      description: outcome,
      deviceId,
      deviceGenerationId,
    });
    if (this.pending.length >= BATCH_SIZE) this.flush();
    else this.cancelFlush ??= clock.after(limits.feedbackBatchMs, () => this.flush());
  }

  forget(deviceId: string): void {
    this.pending = this.pending.filter((record) => record.deviceId !== deviceId);
  }

  stop(): void {
    this.cancelFlush?.();
    this.queue.clear();
  }

  private flush(): void {
    this.cancelFlush?.();
    this.cancelFlush = undefined;
    if (this.pending.length === 0) return;
    const nowMs = this.rules.clock.now();
    const body = Buffer.from(JSON.stringify(this.pending.splice(0)));
    this.queue.add({
      body,
      enqueuedAtMs: nowMs,
      expiresAtMs: nowMs + TTL_MS,
      deliveries: 0,
      outcome: undefined,
    });
  }
}
