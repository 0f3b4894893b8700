import type { Deadline } from '../../helpers/deadline';
import { ConnectorError, hasCode, messageOf } from '../../helpers/errors';
import { MqttClient } from '../../systems/mqtt/client';
import type { PublishProperties } from '../../systems/mqtt/connection';
import { notSentError } from '../../systems/mqtt/errors';
import { STALL_MS } from '../../systems/mqtt/socket';
import type { Base } from '../base';
import { clientOptionsOf, type MqttServer } from './login';

/** A connection that subscribes to nothing, so any instance may have one. It opens on first use. */
export class Publisher {
  private client?: MqttClient;
  /** Of the messages whose deadline has passed, and that the broker has still not answered. */
  private readonly overdue = new Set<Deadline>();

  constructor(
    private readonly parts: Base,
    private readonly server: MqttServer,
  ) {}

  /** Fails at once while the broker is known to be down or silent, so that a webhook is answered promptly. */
  async deliver(
    topic: string,
    payload: string,
    options: PublishProperties,
    deadline: Deadline,
  ): Promise<void> {
    const client = this.open(topic);
    const { state } = client;
    if (state.status === 'connecting' && state.error) throw notSentError(topic, state.error.message);
    if (this.overdue.size > 0) throw notSentError(topic, 'The MQTT broker is not answering.');
    const forget = deadline.onPassed(() => this.overdue.add(deadline));
    try {
      await client.publish(topic, payload, {
        ...options,
        abandoned: () => deadline.hasPassed,
        timeoutMs: STALL_MS,
      });
    } finally {
      forget();
      this.overdue.delete(deadline);
    }
  }

  /** Publishes a downlink, with the errors that a `Network` gives. */
  async push(topic: string, body: object): Promise<void> {
    try {
      await this.open(topic).publish(topic, JSON.stringify(body));
    } catch (error) {
      if (!hasCode(error, 'mqtt_no_puback')) throw error;
      throw new ConnectorError('push_unknown', messageOf(error));
    }
  }

  async stop(): Promise<void> {
    await this.client?.stop();
  }

  private open(topic: string): MqttClient {
    if (!this.client && this.parts.stopped.aborted) throw notSentError(topic, 'The connector is stopping.');
    return (this.client ??= new MqttClient(clientOptionsOf(this.parts, this.server, false)));
  }
}
