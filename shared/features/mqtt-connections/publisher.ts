import { ConnectorError, hasCode, messageOf } from '../../helpers/errors';
import {
  type MqttClient,
  type MqttClientOptions,
  type PublishOptions,
  startMqttClient,
} from '../../systems/mqtt/client';
import { notSentError } from '../../systems/mqtt/errors';
import { STALL_MS } from '../../systems/mqtt/outbox';
import type { Attempt } from '../uplink/destination';

/** A connection that subscribes to nothing, so any instance may have one. It opens on first use. */
export class Publisher {
  private client?: MqttClient;
  /** Attempts that were given up, and that the broker has still not answered. */
  private readonly overdue = new Set<Attempt>();

  constructor(
    private readonly options: MqttClientOptions,
    private readonly stopped: AbortSignal,
  ) {}

  /** Fails at once while the broker is known to be down or silent, so that a webhook is answered promptly. */
  async deliver(topic: string, payload: string, options: PublishOptions, attempt: Attempt): Promise<void> {
    const client = this.open(topic);
    const { state } = client;
    if (state.status === 'connecting' && state.error) throw notSentError(topic, state.error.message);
    if (this.overdue.size > 0) throw notSentError(topic, 'The MQTT broker is not answering.');
    attempt.onAbandoned = () => this.overdue.add(attempt);
    try {
      const abandoned = (): boolean => attempt.abandoned;
      await client.publish(topic, payload, { ...options, abandoned, timeoutMs: STALL_MS });
    } finally {
      attempt.onAbandoned = undefined;
      this.overdue.delete(attempt);
    }
  }

  /** Publishes a downlink, with the errors that a `Network` gives. */
  async push(topic: string, body: object): Promise<void> {
    try {
      await this.open(topic).publish(topic, JSON.stringify(body));
    } catch (error) {
      if (!hasCode(error, 'mqtt_no_puback')) throw error;
      throw new ConnectorError('push_unknown', messageOf(error), { retryable: true });
    }
  }

  async stop(): Promise<void> {
    await this.client?.stop();
  }

  private open(topic: string): MqttClient {
    if (!this.client && this.stopped.aborted) throw notSentError(topic, 'The connector is stopping.');
    return (this.client ??= startMqttClient(this.options));
  }
}
