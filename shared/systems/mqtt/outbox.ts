import type { MqttClient } from 'mqtt';
import pLimit from 'p-limit';
import { SECOND_MS } from '../../helpers/time';
import { noPubackError, notSentError, refusedPublishError, TOPIC_HINT } from './errors';

export interface PublishOptions {
  /** MQTT 5 only, like `contentType`. */
  userProperties?: Record<string, string>;
  contentType?: string;
  /** Covers the wait for a connection that is being made, and for the PUBACK. */
  timeoutMs?: number;
  /** Checked just before sending, since a message may wait for the connection or for an in-flight slot. */
  abandoned?: () => boolean;
}

const MAX_IN_FLIGHT = 100;
const MAX_WAITING = 10_000;
/** After this long without a PUBACK the connection is dropped, or the packet would hold its in-flight slot for ever. */
export const STALL_MS = 60 * SECOND_MS;

/** The publishes of one connection. They fail when the connection ends, and are never sent again. */
export class Outbox {
  private readonly limit: pLimit.Limit;
  private readonly unanswered = new Set<(why: string) => void>();
  private closedBecause: string | undefined;

  constructor(
    private readonly client: MqttClient,
    private readonly onStall: () => void,
  ) {
    // The library ignores the broker's Receive Maximum, and a broker drops a client that exceeds it.
    this.limit = pLimit(Math.min(client.serverProperties?.receiveMaximum ?? Infinity, MAX_IN_FLIGHT));
  }

  publish(
    topic: string,
    payload: string | Buffer,
    options: PublishOptions,
    timeoutMs: number,
  ): Promise<void> {
    const busy = 'The MQTT broker is slow to acknowledge earlier messages.';
    if (this.limit.pendingCount >= MAX_WAITING) return Promise.reject(notSentError(topic, busy));
    let timer: NodeJS.Timeout;
    return new Promise<void>((resolve, reject) => {
      let progress: 'waiting' | 'sent' | 'late' = 'waiting';
      timer = setTimeout(() => {
        reject(
          progress === 'sent' ? noPubackError(topic, 'The deadline passed.') : notSentError(topic, busy),
        );
        progress = 'late';
      }, timeoutMs);
      this.limit(async () => {
        if (progress === 'late') return;
        if (this.closedBecause) throw notSentError(topic, this.closedBecause);
        if (options.abandoned?.()) throw notSentError(topic, 'Nobody is waiting any more.');
        progress = 'sent';
        await this.send(topic, payload, options);
      }).then(resolve, reject);
    }).finally(() => clearTimeout(timer));
  }

  close(why: string): void {
    this.closedBecause = why;
    for (const fail of this.unanswered) fail(why);
  }

  private send(topic: string, payload: string | Buffer, options: PublishOptions): Promise<void> {
    const { userProperties = {}, contentType } = options;
    // The library cannot encode an empty set of user properties.
    const properties = {
      ...(Object.keys(userProperties).length > 0 && { userProperties }),
      ...(contentType !== undefined && { contentType }),
    };
    const stall = setTimeout(this.onStall, STALL_MS);
    let fail: (why: string) => void;
    return new Promise<void>((resolve, reject) => {
      fail = (why) =>
        reject(noPubackError(topic, `${why} Some brokers refuse a topic by hanging up. ${TOPIC_HINT}`));
      this.unanswered.add(fail);
      this.client.publish(topic, payload, { qos: 1, properties }, (error) => {
        if (!error) resolve();
        // The library also fails what is in flight when it gives up on a connection; `close` follows.
        else if (error.message !== 'Connection closed') reject(refusedPublishError(topic, error));
      });
    }).finally(() => {
      clearTimeout(stall);
      this.unanswered.delete(fail);
    });
  }
}
