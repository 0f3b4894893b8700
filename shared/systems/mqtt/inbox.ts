import pLimit from 'p-limit';
import { KeyedMutex } from '../../helpers/concurrency';
import { ConnectorError, toConnectorError } from '../../helpers/errors';
import { backoffMs, type Clock, type Random, SECOND_MS, sleep } from '../../helpers/time';
import { matchesFilter, quoteTopic } from './topic';

export interface MqttMessage {
  topic: string;
  payload: Buffer;
  /** The broker replayed the message for a new subscription. Such a message is old, and never a command. */
  retained: boolean;
  userProperties: Record<string, string>;
  /** What is left of the message expiry interval that its sender set. */
  expiresInSeconds?: number;
  /** Present at QoS 1. A redelivery has the same id, but so may a later message. */
  packetId?: number;
  /** The broker has tried to deliver the message before, perhaps to an earlier process. */
  repeated: boolean;
}

export interface MqttSubscription {
  filter: string;
  /**
   * Gets a topic's messages in order, and several topics at once. If it rejects, it is called again
   * with back-off and the message stays unacknowledged: resolve for a message that can never be used.
   */
  handle: (message: MqttMessage) => Promise<void>;
  /** The message found no room, and the broker will not send it again. */
  onDropped?: (message: MqttMessage, error: ConnectorError) => void;
}

interface Delivery {
  message: MqttMessage;
  /** The broker redelivers the message until it is acknowledged. That takes QoS 1 and a persistent session. */
  stored: boolean;
  /** Present at QoS 1. `send` is false when the connection has gone. */
  ack?: { packetId: number; send: () => boolean };
}

export interface InboxOptions {
  /** A message goes to the first subscription that matches its topic. */
  subscriptions?: readonly MqttSubscription[];
  /** A handler has rejected, or a message found no room (`mqtt_overflow`). */
  onError?: (error: ConnectorError) => void;
  /** The most received messages that are kept in memory. */
  maxWaiting?: number;
  clock: Clock;
  random: Random;
}

interface Work {
  message: MqttMessage;
  handled: Promise<boolean>;
}

const CONCURRENCY = 16;
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
const MAX_RETRY_PAUSE_MS = 30 * SECOND_MS;

/** Runs the handlers without blocking the socket, which must go on reading PUBACKs and pings. It outlives connections. */
export class Inbox {
  private readonly limit = pLimit(CONCURRENCY);
  private readonly topics = new KeyedMutex();
  private readonly unacknowledged = new Map<number, Work>();
  private readonly waiting = new Set<Promise<unknown>>();
  private waitingBytes = 0;
  private lastAck: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly options: InboxOptions,
    private readonly stopping: AbortSignal,
  ) {}

  /** False when there is no room; the message is then neither kept nor acknowledged. */
  offer(delivery: Delivery): boolean {
    const { message, ack } = delivery;
    const { maxWaiting = 10_000, onError } = this.options;
    if (this.waiting.size >= maxWaiting || this.waitingBytes >= MAX_WAITING_BYTES) {
      const result = delivery.stored ? 'is left with the broker for later' : 'was dropped';
      const text = `${this.waiting.size} MQTT messages are waiting, so one on ${quoteTopic(message.topic)} ${result}.`;
      const error = new ConnectorError('mqtt_overflow', text);
      onError?.(error);
      if (!delivery.stored) this.subscriptionOf(message)?.onDropped?.(message, error);
      return false;
    }
    const handled =
      this.earlierWork(delivery)?.handled ?? this.topics.run(message.topic, () => this.handle(delivery));
    const finished = ack ? this.acknowledge(ack, { message, handled }) : handled;
    this.waiting.add(finished);
    this.waitingBytes += message.payload.length;
    void finished.then(() => {
      this.waiting.delete(finished);
      this.waitingBytes -= message.payload.length;
    });
    return true;
  }

  /** Packet ids mean nothing once the broker has lost the session. */
  forgetSession(): void {
    this.unacknowledged.clear();
  }

  /** Resolves when the messages that wait now are dealt with. */
  async drained(): Promise<void> {
    await Promise.all(this.waiting);
  }

  private subscriptionOf({ topic }: MqttMessage): MqttSubscription | undefined {
    return this.options.subscriptions?.find(({ filter }) => matchesFilter(filter, topic));
  }

  /** After a reconnect the broker repeats what we could not acknowledge. Such a message is not handled twice. */
  private earlierWork({ message, ack }: Delivery): Work | undefined {
    const work = ack && this.unacknowledged.get(ack.packetId);
    return work?.message.topic === message.topic && work.message.payload.equals(message.payload)
      ? work
      : undefined;
  }

  /** MQTT wants acknowledgements in the order of arrival. */
  private acknowledge(ack: NonNullable<Delivery['ack']>, work: Work): Promise<unknown> {
    this.unacknowledged.set(ack.packetId, work);
    this.lastAck = this.lastAck.then(async () => {
      const sent = (await work.handled) && ack.send();
      if (sent && this.unacknowledged.get(ack.packetId) === work) this.unacknowledged.delete(ack.packetId);
    });
    return this.lastAck;
  }

  /** While stopping, a message that the broker has stored is left with the broker, and any other gets one try. */
  private async handle({ message, stored }: Delivery): Promise<boolean> {
    const { clock, random, onError } = this.options;
    const subscription = this.subscriptionOf(message);
    const tryOnce = async (): Promise<boolean> => {
      if (this.stopping.aborted && stored) return false;
      await subscription?.handle(message);
      return true;
    };
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.limit(tryOnce);
      } catch (error) {
        onError?.(toConnectorError(error));
        if (this.stopping.aborted) return false;
        await sleep(clock, backoffMs(attempt, SECOND_MS, MAX_RETRY_PAUSE_MS, random), this.stopping);
      }
    }
  }
}
