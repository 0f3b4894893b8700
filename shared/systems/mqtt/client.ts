import { EventEmitter, once, setMaxListeners } from 'node:events';
import { type ConnectorError, hasCode, type Reason, reasonOf } from '../../helpers/errors';
import {
  backoffMs,
  type Clock,
  type Random,
  SECOND_MS,
  sleep,
  systemClock,
  withDeadline,
} from '../../helpers/time';
import { Connection, type MqttSettings } from './connection';
import { connectError, mqttError, notSentError } from './errors';
import { Inbox, type MqttSubscription } from './inbox';
import type { Outbox, PublishOptions } from './outbox';
import { endpointOf, openSocket } from './socket';
import { checkTopic } from './topic';

export type { MqttSettings } from './connection';
export type { MqttMessage, MqttSubscription } from './inbox';
export type { PublishOptions } from './outbox';

export type MqttState =
  | { status: 'connecting'; error?: Reason }
  | { status: 'connected'; protocolVersion: 4 | 5 }
  | { status: 'offline'; error: Reason }
  | { status: 'stopped' };

export interface MqttClientOptions {
  /** Called before each attempt to connect, so that a renewed secret is picked up. */
  settings: () => Promise<MqttSettings>;
  /** A message goes to the first subscription that matches its topic. */
  subscriptions?: readonly MqttSubscription[];
  onState?: (state: MqttState) => void;
  /** A handler has rejected, or a message found no room (`mqtt_overflow`). */
  onError?: (error: ConnectorError) => void;
  /** The most received messages that are kept in memory. */
  maxWaiting?: number;
  clock?: Clock;
  random?: Random;
}

export interface MqttClient {
  readonly state: MqttState;
  /**
   * Publishes at QoS 1, once, and resolves on a successful PUBACK. Rejects with `mqtt_not_connected`
   * (certainly not sent; at once while offline), `mqtt_no_puback` (unknown) or `mqtt_refused`.
   */
  publish(topic: string, payload: string | Buffer, options?: PublishOptions): Promise<void>;
  /** Resolves once connected and subscribed. Rejects with `mqtt_not_connected` and the latest cause. */
  ready(timeoutMs: number): Promise<void>;
  /** Gives running handlers a moment to finish, then disconnects. Safe to await inside a handler. */
  stop(): Promise<void>;
}

const CONNECT_TIMEOUT_MS = 15 * SECOND_MS;
const PUBLISH_TIMEOUT_MS = 10 * SECOND_MS;
const STOP_GRACE_MS = 2 * SECOND_MS;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30 * SECOND_MS;

/** Connects at once, and again with back-off whenever the connection ends, until it is stopped. */
export function startMqttClient(options: MqttClientOptions): MqttClient {
  return new ReconnectingClient(options);
}

class ReconnectingClient implements MqttClient {
  state: MqttState = { status: 'connecting' };
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private readonly stopping = new AbortController();
  private readonly clock: Clock;
  private readonly random: Random;
  private readonly inbox: Inbox;
  private connection: Connection | undefined;
  private outbox: Outbox | undefined;
  private subscribed = false;

  constructor(private readonly options: MqttClientOptions) {
    const { subscriptions = [], maxWaiting = 10_000, onError = () => undefined } = options;
    const { clock = systemClock, random = Math.random } = options;
    this.clock = clock;
    this.random = random;
    setMaxListeners(0, this.stopping.signal);
    this.inbox = new Inbox({
      subscriptions,
      maxWaiting,
      onError,
      clock,
      random,
      stopping: this.stopping.signal,
    });
    void this.run();
  }

  async publish(topic: string, payload: string | Buffer, options: PublishOptions = {}): Promise<void> {
    checkTopic(topic);
    const { timeoutMs = PUBLISH_TIMEOUT_MS } = options;
    const startMs = performance.now();
    await this.waitWhile(['connecting'], timeoutMs);
    if (!this.outbox) throw notSentError(topic, this.whyNotConnected());
    await this.outbox.publish(topic, payload, options, Math.max(1, startMs + timeoutMs - performance.now()));
  }

  async ready(timeoutMs: number): Promise<void> {
    await this.waitWhile(['connecting', 'offline'], timeoutMs);
    if (this.state.status !== 'connected') throw mqttError('mqtt_not_connected', this.whyNotConnected());
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    // A handler that awaits this call cannot finish first, so the wait has an end.
    await withDeadline(this.inbox.drained(), STOP_GRACE_MS, 'A handler').catch(() => undefined);
    this.outbox = undefined;
    this.setState({ status: 'stopped' });
    await this.connection?.close('the client was stopped');
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 1; ; failures++) {
      const startMs = this.clock.now();
      const error = await this.stayConnected().catch(reasonOf);
      this.outbox = undefined;
      if (this.isStopping()) return;
      // A connection that ends at once, as when two clients share an id, does not reset the back-off.
      if (this.clock.now() - startMs > MAX_PAUSE_MS) failures = 1;
      this.setState({ status: 'offline', error });
      await sleep(this.clock, backoffMs(failures, FIRST_PAUSE_MS, MAX_PAUSE_MS, this.random), signal);
      if (this.isStopping()) return;
      this.setState({ status: 'connecting', error });
    }
  }

  private async stayConnected(): Promise<Reason> {
    const settings = await withDeadline(
      this.options.settings(),
      CONNECT_TIMEOUT_MS,
      'Reading the MQTT settings',
    );
    const connection = await this.connect(settings, settings.protocolVersion ?? 5).catch((error: unknown) => {
      if (settings.protocolVersion || !hasCode(error, 'mqtt_version_refused')) throw error;
      return this.connect(settings, 4);
    });
    return reasonOf(await connection.closed);
  }

  private async connect(settings: MqttSettings, protocolVersion: 4 | 5): Promise<Connection> {
    this.stopping.signal.throwIfAborted();
    const endpoint = endpointOf(settings.url);
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    this.stopping.signal.addEventListener('abort', abort);
    const logIn = async (): Promise<[Connection, Outbox]> => {
      const socket = await openSocket(endpoint, settings, this.clock.now(), attempt.signal);
      attempt.signal.addEventListener('abort', () => socket.destroy());
      const connection = new Connection(socket, endpoint, { ...settings, protocolVersion }, this.inbox);
      const { sessionPresent, outbox } = await connection.accepted;
      // A session stored by an earlier run may lack some of today's filters.
      this.subscribed &&= sessionPresent;
      if (!this.subscribed) {
        for (const { filter } of this.options.subscriptions ?? []) await connection.subscribe(filter);
      }
      this.subscribed = true;
      return [connection, outbox];
    };
    try {
      const what = `The MQTT broker at ${endpoint.address}`;
      [this.connection, this.outbox] = await withDeadline(logIn(), CONNECT_TIMEOUT_MS, what);
    } catch (error) {
      abort();
      throw connectError(endpoint.address, error);
    } finally {
      this.stopping.signal.removeEventListener('abort', abort);
    }
    this.setState({ status: 'connected', protocolVersion });
    return this.connection;
  }

  private async waitWhile(statuses: MqttState['status'][], timeoutMs: number): Promise<void> {
    if (!statuses.includes(this.state.status)) return;
    const signal = AbortSignal.timeout(Math.max(0, Math.ceil(timeoutMs)));
    while (statuses.includes(this.state.status) && !signal.aborted) {
      await once(this.changes, 'change', { signal }).catch(() => undefined);
    }
  }

  private setState(state: MqttState): void {
    if (this.state.status === 'stopped') return;
    this.state = state;
    this.changes.emit('change');
    this.options.onState?.(state);
  }

  private isStopping(): boolean {
    return this.stopping.signal.aborted;
  }

  private whyNotConnected(): string {
    if (this.isStopping()) return 'The MQTT client was stopped.';
    return (
      ('error' in this.state ? this.state.error?.message : undefined) ??
      'The MQTT broker has not answered yet.'
    );
  }
}
