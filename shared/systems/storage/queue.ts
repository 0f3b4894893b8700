import type { QueueClient } from '@azure/storage-queue';
import { SECOND_MS } from '../../helpers/time';
import { type Resource, unless } from './account';
import { FORMAT_VERSION } from './format';

/** 64 KiB after base64. */
export const MAX_QUEUE_BYTES = 48 * 1024;
const NEVER_EXPIRES = -1;
const MAX_BATCH = 32;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

export interface Taken {
  text: string;
  remove: () => Promise<void>;
}

const decoded = (text: string): string =>
  BASE64.test(text) ? Buffer.from(text, 'base64').toString('utf8') : text;

/** JSON in base64, which is what the queue trigger reads. */
export class Queue<T extends object> {
  constructor(
    private readonly queue: Resource<QueueClient>,
    private readonly lifeSeconds = NEVER_EXPIRES,
  ) {}

  async send(value: T, delayMs = 0): Promise<void> {
    const text = Buffer.from(JSON.stringify({ ...value, formatVersion: FORMAT_VERSION })).toString('base64');
    const times = { visibilityTimeout: Math.round(delayMs / SECOND_MS), messageTimeToLive: this.lifeSeconds };
    await this.queue((client, options) => client.sendMessage(text, { ...options, ...times }));
  }

  /** What is not removed comes back after `hideSeconds`. */
  async take(hideSeconds: number): Promise<Taken[]> {
    const { receivedMessageItems } = await this.queue((client, options) =>
      client.receiveMessages({ ...options, numberOfMessages: MAX_BATCH, visibilityTimeout: hideSeconds }),
    );
    return receivedMessageItems.map(({ messageText, messageId, popReceipt }) => ({
      text: decoded(messageText),
      remove: async () => {
        await this.queue((client, options) =>
          unless([404], client.deleteMessage(messageId, popReceipt, options)),
        );
      },
    }));
  }

  /** The first few messages that could be taken now. */
  async peek(): Promise<string[]> {
    const { peekedMessageItems } = await this.queue((client, options) =>
      client.peekMessages({ ...options, numberOfMessages: MAX_BATCH }),
    );
    return peekedMessageItems.map(({ messageText }) => decoded(messageText));
  }

  async length(): Promise<number> {
    const properties = await this.queue((client, options) => client.getProperties(options));
    return properties.approximateMessagesCount ?? 0;
  }
}
