import pLimit from 'p-limit';
import { type ConnectorError, toConnectorError } from '../../helpers/errors';
import { backoffMs, type Clock, type Random, SECOND_MS, sleep } from '../../helpers/time';
import { mqttError } from './errors';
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

export interface Delivery {
  message: MqttMessage;
  /** The broker redelivers the message until it is acknowledged. That takes QoS 1 and a persistent session. */
  stored: boolean;
  /** Present at QoS 1. `send` is false when the connection has gone. */
  ack?: { packetId: number; send: () => boolean };
}

export interface InboxOptions {
  subscriptions: readonly MqttSubscription[];
  maxWaiting: number;
  clock: Clock;
  random: Random;
  stopping: AbortSignal;
  onError: (error: ConnectorError) => void;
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
  private readonly lastOfTopic = new Map<string, Promise<boolean>>();
  private readonly unacknowledged = new Map<number, Work>();
  private readonly waiting = new Set<Promise<unknown>>();
  private waitingBytes = 0;
  private lastAck: Promise<unknown> = Promise.resolve();

  constructor(private readonly options: InboxOptions) {}

  /** False when there is no room; the message is then neither kept nor acknowledged. */
  offer(delivery: Delivery): boolean {
    const { message, ack } = delivery;
    if (this.waiting.size >= this.options.maxWaiting || this.waitingBytes >= MAX_WAITING_BYTES) {
      const result = delivery.stored ? 'is left with the broker for later' : 'was dropped';
      const text = `${this.waiting.size} MQTT messages are waiting, so one on ${quoteTopic(message.topic)} ${result}.`;
      const error = mqttError('mqtt_overflow', text);
      this.options.onError(error);
      if (!delivery.stored) this.subscriptionOf(message)?.onDropped?.(message, error);
      return false;
    }
    const handled = this.earlierWork(delivery)?.handled ?? this.enqueue(delivery);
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
    return this.options.subscriptions.find(({ filter }) => matchesFilter(filter, topic));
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

  private enqueue(delivery: Delivery): Promise<boolean> {
    const { topic } = delivery.message;
    const handled = Promise.resolve(this.lastOfTopic.get(topic)).then(() => this.handle(delivery));
    this.lastOfTopic.set(topic, handled);
    void handled.then(() => {
      if (this.lastOfTopic.get(topic) === handled) this.lastOfTopic.delete(topic);
    });
    return handled;
  }

  /** While stopping, a message that the broker has stored is left with the broker, and any other gets one try. */
  private async handle({ message, stored }: Delivery): Promise<boolean> {
    const { clock, random, stopping, onError } = this.options;
    const subscription = this.subscriptionOf(message);
    const tryOnce = async (): Promise<boolean> => {
      if (stopping.aborted && stored) return false;
      await subscription?.handle(message);
      return true;
    };
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.limit(tryOnce);
      } catch (error) {
        onError(toConnectorError(error));
        if (stopping.aborted) return false;
        await sleep(clock, backoffMs(attempt, SECOND_MS, MAX_RETRY_PAUSE_MS, random), stopping);
      }
    }
  }
}
