import { setMaxListeners } from 'node:events';
import { hasCode, type Reason, reasonOf } from '../../helpers/errors';
import { backoffMs, SECOND_MS, sleep, withDeadline } from '../../helpers/time';
import type { Connection, MqttSettings, PublishProperties } from './connection';
import { BROKER_IS_SLOW, connectError, noPubackError, notSentError } from './errors';
import { Inbox, type InboxOptions } from './inbox';
import { endpointOf, openSocket } from './socket';
import { checkTopic } from './topic';

export type { MqttMessage, MqttSubscription } from './inbox';

export type MqttState =
  | { status: 'connecting'; error?: Reason }
  | { status: 'connected'; protocolVersion: 4 | 5 }
  | { status: 'offline'; error: Reason }
  | { status: 'stopped' };

export interface MqttClientOptions extends InboxOptions {
  /** Called before each attempt to connect, so that a renewed secret is picked up. */
  settings: () => Promise<MqttSettings>;
  onState?: (state: MqttState) => void;
}

interface PublishOptions extends PublishProperties {
  /** Covers the wait for a connection that is being made, and for the PUBACK. */
  timeoutMs?: number;
  /** Checked just before sending, since a message may wait for the connection or for an in-flight slot. */
  abandoned?: () => boolean;
}

const CONNECT_TIMEOUT_MS = 15 * SECOND_MS;
const PUBLISH_TIMEOUT_MS = 10 * SECOND_MS;
const STOP_GRACE_MS = 2 * SECOND_MS;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30 * SECOND_MS;

/** Connects at once, and again with back-off whenever the connection ends, until it is stopped. */
export class MqttClient {
  state: MqttState = { status: 'connecting' };
  /** The latest attempt to connect and subscribe. */
  attempt: Promise<Connection>;
  private readonly stopping = new AbortController();
  private readonly inbox: Inbox;
  private connection: Connection | undefined;
  private subscribed = false;

  constructor(private readonly options: MqttClientOptions) {
    setMaxListeners(0, this.stopping.signal);
    this.inbox = new Inbox(options, this.stopping.signal);
    this.attempt = this.connect();
    void this.stayConnected();
  }

  /**
   * Publishes at QoS 1, once, and resolves on a successful PUBACK. Rejects with `mqtt_not_connected`
   * (certainly not sent; at once while offline), `mqtt_no_puback` (unknown) or `mqtt_refused`.
   */
  async publish(topic: string, payload: string | Buffer, options: PublishOptions = {}): Promise<void> {
    checkTopic(topic);
    const progress = { sent: false, late: false };
    const maySend = (): boolean => (progress.sent = !progress.late && !options.abandoned?.());
    const published = this.attempt.then(
      (connection) => connection.publish(topic, payload, options, maySend),
      (error: unknown) => {
        throw notSentError(
          topic,
          this.isStopping() ? 'The MQTT client was stopped.' : reasonOf(error).message,
        );
      },
    );
    try {
      await withDeadline(published, options.timeoutMs ?? PUBLISH_TIMEOUT_MS, 'The MQTT broker');
    } catch (error) {
      if (!hasCode(error, 'timeout')) throw error;
      progress.late = true;
      if (progress.sent) throw noPubackError(topic, 'The deadline passed.');
      if (this.state.status !== 'connecting') throw notSentError(topic, BROKER_IS_SLOW);
      throw notSentError(topic, this.state.error?.message ?? 'The MQTT broker has not answered yet.');
    }
  }

  /** Gives running handlers a moment to finish, then disconnects. Safe to await inside a handler. */
  async stop(): Promise<void> {
    this.stopping.abort();
    // A handler that awaits this call cannot finish first, so the wait has an end.
    await withDeadline(this.inbox.drained(), STOP_GRACE_MS, 'A handler').catch(() => undefined);
    this.setState({ status: 'stopped' });
    await this.connection?.close('the client was stopped');
  }

  private async stayConnected(): Promise<void> {
    const { clock, random } = this.options;
    for (let failures = 1; ; failures++) {
      const startMs = clock.now();
      const error = await this.attempt.then(({ closed }) => closed).then(reasonOf, reasonOf);
      if (this.isStopping()) return;
      // A connection that ends at once, as when two clients share an id, does not reset the back-off.
      if (clock.now() - startMs > MAX_PAUSE_MS) failures = 1;
      this.setState({ status: 'offline', error });
      await sleep(clock, backoffMs(failures, FIRST_PAUSE_MS, MAX_PAUSE_MS, random), this.stopping.signal);
      if (this.isStopping()) return;
      this.setState({ status: 'connecting', error });
      this.attempt = this.connect();
    }
  }

  private async connect(): Promise<Connection> {
    const settings = await withDeadline(
      this.options.settings(),
      CONNECT_TIMEOUT_MS,
      'Reading the MQTT settings',
    );
    return this.connectWith(settings, settings.protocolVersion ?? 5).catch((error: unknown) => {
      if (settings.protocolVersion || !hasCode(error, 'mqtt_version_refused')) throw error;
      return this.connectWith(settings, 4);
    });
  }

  private async connectWith(settings: MqttSettings, protocolVersion: 4 | 5): Promise<Connection> {
    // MQTT.js loads here, so that a cold start without MQTT does not pay for it.
    const library = await import('./connection');
    this.stopping.signal.throwIfAborted();
    const endpoint = endpointOf(settings.url);
    const opening = new AbortController();
    const abort = (): void => opening.abort();
    this.stopping.signal.addEventListener('abort', abort);
    const logIn = async (): Promise<Connection> => {
      const socket = await openSocket(endpoint, settings, this.options.clock.now(), opening.signal);
      const connection = new library.Connection(
        socket,
        endpoint,
        { ...settings, protocolVersion },
        this.inbox,
      );
      const { sessionPresent } = await connection.accepted;
      // A session stored by an earlier run may lack some of today's filters.
      this.subscribed &&= sessionPresent;
      if (!this.subscribed) {
        for (const { filter } of this.options.subscriptions ?? []) await connection.subscribe(filter);
      }
      this.subscribed = true;
      return connection;
    };
    try {
      const what = `The MQTT broker at ${endpoint.address}`;
      this.connection = await withDeadline(logIn(), CONNECT_TIMEOUT_MS, what);
    } catch (error) {
      abort();
      throw connectError(endpoint.address, error);
    } finally {
      this.stopping.signal.removeEventListener('abort', abort);
    }
    this.setState({ status: 'connected', protocolVersion });
    return this.connection;
  }

  private setState(state: MqttState): void {
    if (this.state.status === 'stopped') return;
    this.state = state;
    this.options.onState?.(state);
  }

  private isStopping(): boolean {
    return this.stopping.signal.aborted;
  }
}
