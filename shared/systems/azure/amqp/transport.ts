import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { endpoint, errors, Message, results } from 'azure-iot-common';
import type { DeviceTransport } from 'azure-iot-device';
import type { Receiver } from 'rhea';
import type { Settlement } from '../cloud-message';
import { deviceAudience, type HubIdentity, TOKEN_LIFE_MS } from '../identity';
import type { HubConnection } from './connection';
import type { LinkHandlers } from './links';
import { Locks } from './locks';
import { Methods } from './methods';
import type { AmqpSession } from './session';
import type { LinkSettings } from './settings';
import { toCloudMessage } from './to-cloud-message';
import { Twin } from './twin';
import { CLIENT_VERSION } from './wire';

type Done<Result = never> = (error?: Error, result?: Result) => void;

/** What `Client` asks of a transport that only listens. Telemetry goes over HTTPS. */
type ListeningTransport = Pick<
  DeviceTransport,
  'connect' | 'disconnect' | 'enableC2D' | 'complete' | 'reject'
>;

/** A transport for the SDK's `Client`: one device's session on a shared connection. It connects once. */
export class MultiplexedTransport extends EventEmitter implements ListeningTransport {
  readonly methods: Methods;
  readonly twin: Twin | undefined;
  tokenExpiresAtMs = 0;
  readonly session: AmqpSession;
  private readonly locks: Locks;
  private receiver: Receiver | undefined;

  constructor(
    private readonly connection: HubConnection,
    readonly identity: HubIdentity,
    handlers: LinkHandlers,
    private readonly settings: LinkSettings,
  ) {
    super();
    this.session = connection.addSession();
    this.session.onFailure = (error) => this.emit('disconnect', error);
    this.locks = new Locks(settings.clock);
    this.methods = new Methods(this.session, handlers, settings);
    this.twin = handlers.twin && new Twin(this.session, handlers.twin, settings);
  }

  /** Attaches every link, but gives the hub no credit for messages or method calls. */
  connect(done: Done<results.Connected>): void {
    this.attach().then(() => done(undefined, new results.Connected()), done);
  }

  disconnect(done: Done<results.Disconnected>): void {
    this.locks.clear();
    void this.session.close().then(() => done(undefined, new results.Disconnected()));
  }

  enableC2D(done: Done): void {
    this.addCredit(this.settings.prefetch);
    done();
  }

  complete(message: Message, done: Done<results.MessageCompleted>): void {
    this.settle(message, 'complete', (error) => done(error, new results.MessageCompleted()));
  }

  reject(message: Message, done: Done<results.MessageRejected>): void {
    this.settle(message, 'reject', (error) => done(error, new results.MessageRejected()));
  }

  addCredit(messages: number): void {
    if (!this.session.failure) this.receiver?.add_credit(messages);
  }

  /** `identity` may hold a newer key than the session began with. */
  async putToken(identity: HubIdentity): Promise<void> {
    const expiresAtMs = this.settings.clock.now() + TOKEN_LIFE_MS;
    await this.connection.authorize(this.session, deviceAudience(identity), identity, expiresAtMs);
    this.tokenExpiresAtMs = expiresAtMs;
  }

  private async attach(): Promise<void> {
    const { deviceId, modelId } = this.identity;
    // Spreads come last. V8 gives an object that gains a member after a spread its own hidden class, which costs memory.
    const properties = modelId ? { 'com.microsoft:model-id': modelId, ...CLIENT_VERSION } : CLIENT_VERSION;
    const channel = (kind: string): Record<string, string> => ({
      'com.microsoft:api-version': endpoint.apiVersion,
      'com.microsoft:channel-correlation-id': `${kind}:${randomUUID()}`,
      ...properties,
    });
    await this.putToken(this.identity);
    await Promise.all([
      this.attachC2d(endpoint.deviceMessagePath(deviceId), properties),
      this.methods.attach(endpoint.deviceMethodPath(deviceId), channel('methods')),
      this.twin?.attach(endpoint.deviceTwinPath(deviceId), channel('twin')),
    ]);
  }

  private async attachC2d(source: string, properties: Record<string, string>): Promise<void> {
    const options = { source, properties, credit_window: 0, autoaccept: false };
    this.receiver = await this.session.openReceiver(options, (received, delivery) => {
      const cloudMessage = toCloudMessage(received, delivery.tag);
      this.locks.hold(cloudMessage, delivery);
      const message = new Message(cloudMessage.body);
      this.emit('message', Object.assign(message, { lockToken: cloudMessage.lockToken, cloudMessage }));
    });
  }

  private settle({ lockToken }: Message, settlement: Settlement, done: Done): void {
    void this.locks
      .settle(lockToken, settlement)
      .then((sent) => done(sent ? undefined : new errors.DeviceMessageLockLostError()));
  }
}
