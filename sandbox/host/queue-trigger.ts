import { setTimeout as sleep } from 'node:timers/promises';
import { type DequeuedMessageItem, QueueClient } from '@azure/storage-queue';
import type { AppFunction } from './core-api';
import { appSetting, expandSettings, timeSpanMs } from './host-json';
import { messageOf } from './protocol';
import type { Runtime } from './runtime';
import { textFor } from './trigger-data';

const MIN_POLL_MS = 100;
const MAX_BATCH_SIZE = 32;
const CALL_DEADLINE_MS = 10_000;
const BASE64 = /^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/;

const inTime = (): { abortSignal: AbortSignal } => ({ abortSignal: AbortSignal.timeout(CALL_DEADLINE_MS) });

export class QueueTrigger {
  private readonly queue: QueueClient;
  private readonly poison: QueueClient;
  private readonly batchSize: number;
  private readonly newBatchThreshold: number;
  private readonly maxDequeueCount: number;
  private readonly retryAfterSeconds: number;
  private readonly maxPollMs: number;
  private readonly isBase64: boolean;
  private readonly leaseSeconds: number;
  private readonly active = new Set<Promise<void>>();

  constructor(
    private readonly runtime: Runtime,
    private readonly target: AppFunction,
  ) {
    const connectionString = appSetting(target.trigger.connection || 'AzureWebJobsStorage');
    const name = expandSettings(target.trigger.queueName ?? '').toLowerCase();
    const options = { retryOptions: { maxTries: 3, retryDelayInMs: 200, maxRetryDelayInMs: 1000 } };
    this.queue = new QueueClient(connectionString, name, options);
    this.poison = new QueueClient(connectionString, `${name}-poison`, options);

    const queues = runtime.hostJson.extensions?.queues ?? {};
    this.batchSize = queues.batchSize ?? 16;
    if (this.batchSize > MAX_BATCH_SIZE) throw new Error(`batchSize in host.json is over ${MAX_BATCH_SIZE}.`);
    this.newBatchThreshold = queues.newBatchThreshold ?? this.batchSize / 2;
    this.maxDequeueCount = queues.maxDequeueCount ?? 5;
    this.retryAfterSeconds = Math.floor(timeSpanMs(queues.visibilityTimeout ?? 0) / 1000);
    this.maxPollMs = Math.max(MIN_POLL_MS, timeSpanMs(queues.maxPollingInterval ?? 60_000));
    this.isBase64 = queues.messageEncoding?.toLowerCase() !== 'none';
    this.leaseSeconds = Math.ceil(runtime.settings.queueLeaseMs / 1000);
  }

  /** Polls at once after a catch, and ever more slowly while the queue is empty. */
  async listen(): Promise<void> {
    let pollMs = MIN_POLL_MS;
    while (!this.runtime.signal.aborted) {
      const messages = await this.receive();
      for (const message of messages) {
        const work: Promise<void> = this.runtime
          .track(this.process(message))
          .catch((error: unknown) => this.warn(error))
          .finally(() => this.active.delete(work));
        this.active.add(work);
      }
      while (this.active.size > this.newBatchThreshold) await Promise.race(this.active);
      if (messages.length === 0) await this.runtime.pause(pollMs);
      pollMs = messages.length === 0 ? Math.min(pollMs * 2, this.maxPollMs) : MIN_POLL_MS;
    }
  }

  private async receive(): Promise<DequeuedMessageItem[]> {
    try {
      const batch = { numberOfMessages: this.batchSize, visibilityTimeout: this.leaseSeconds, ...inTime() };
      const { receivedMessageItems } = await this.queue.receiveMessages(batch);
      return this.runtime.signal.aborted ? [] : receivedMessageItems;
    } catch (error) {
      // Like the real host, this one waits for the queue and does not create it.
      if ((error as { statusCode?: number }).statusCode !== 404) this.warn(error);
      return [];
    }
  }

  private async process(message: DequeuedMessageItem): Promise<void> {
    const isReadable = !this.isBase64 || BASE64.test(message.messageText);
    const mayRun = isReadable && message.dequeueCount <= this.maxDequeueCount;
    if (!mayRun || !(await this.invoke(message))) {
      if (mayRun && message.dequeueCount < this.maxDequeueCount) {
        await this.hide(message, this.retryAfterSeconds);
        return;
      }
      const reason = isReadable ? `has reached MaxDequeueCount of ${this.maxDequeueCount}` : 'is not base64';
      this.runtime.log(this.target, 'warning', `Message ${reason}. Moving it to ${this.poison.name}.`);
      await this.poison.createIfNotExists(inTime());
      await this.poison.sendMessage(message.messageText, inTime());
    }
    await this.queue.deleteMessage(message.messageId, message.popReceipt, inTime());
  }

  /** Tells whether the function succeeded. */
  private async invoke(message: DequeuedMessageItem): Promise<boolean> {
    const bytes = Buffer.from(message.messageText, this.isBase64 ? 'base64' : 'utf8');
    const text = bytes.toString();
    const done = new AbortController();
    const renewing = this.keepHidden(message, done.signal);
    const { error } = await this.runtime.invoke(this.target, {
      data:
        this.target.trigger.dataType === 'binary'
          ? { bytes }
          : { string: textFor(this.target.trigger, text) },
      metadata: {
        QueueTrigger: text,
        DequeueCount: message.dequeueCount,
        ExpirationTime: message.expiresOn,
        Id: message.messageId,
        InsertionTime: message.insertedOn,
        NextVisibleTime: message.nextVisibleOn,
        PopReceipt: message.popReceipt,
      },
    });
    done.abort();
    // A renewal under way changes the pop receipt.
    await renewing;
    return error === undefined;
  }

  private async keepHidden(message: DequeuedMessageItem, signal: AbortSignal): Promise<void> {
    while (await sleep((this.leaseSeconds * 1000) / 3, true, { signal }).catch(() => false)) {
      await this.hide(message, this.leaseSeconds).catch((error: unknown) => this.warn(error));
    }
  }

  private async hide(message: DequeuedMessageItem, seconds: number): Promise<void> {
    const { messageId, popReceipt, messageText } = message;
    const updated = await this.queue.updateMessage(messageId, popReceipt, messageText, seconds, inTime());
    message.popReceipt = updated.popReceipt ?? popReceipt;
  }

  private warn(error: unknown): void {
    this.runtime.log(
      this.target,
      'warning',
      `A call to the queue ${this.queue.name} failed: ${messageOf(error)}`,
    );
  }
}
