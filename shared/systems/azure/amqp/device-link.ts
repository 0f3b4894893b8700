import { Message, NoRetry, type results } from 'azure-iot-common';
import { Client, type DeviceTransport } from 'azure-iot-device';
import { ConnectorError, toConnectorError } from '../../../helpers/errors';
import type { JsonObject } from '../../../helpers/json';
import { MINUTE_MS, withDeadline } from '../../../helpers/time';
import type { CloudMessage, Settlement } from '../cloud-message';
import { type HubIdentity, TOKEN_LIFE_MS } from '../identity';
import type { HubConnection } from './connection';
import { isDeviceError, linkDown } from './failures';
import type { DeviceLink, LinkHandlers } from './links';
import type { HubPool } from './pool';
import { ReconnectPolicy } from './reconnect-policy';
import { callHandler, type LinkSettings } from './settings';
import { MultiplexedTransport } from './transport';

/** Finding an identity may take a registration with DPS. */
const IDENTITY_TIMEOUT_MS = 2 * MINUTE_MS;
const RENEWAL_RETRY_MS = MINUTE_MS;
const NO_RETRY = new NoRetry();

export interface LinkOwner {
  settings: LinkSettings;
  poolOf(identity: HubIdentity): HubPool;
  onClosed(link: ReconnectingLink): void;
}

/** Attaches one device, renews its token, and attaches it again whenever it is lost. */
export class ReconnectingLink implements DeviceLink {
  private readonly policy = new ReconnectPolicy();
  /** The SDK's client and its transport last from one attach to the loss of the session. */
  private client: Client | undefined;
  private transport: MultiplexedTransport | undefined;
  private upSinceMs: number | undefined;
  private cancelTimer: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly handlers: LinkHandlers,
    private readonly owner: LinkOwner,
  ) {
    // No handler may run before the constructor has returned the link.
    queueMicrotask(() => void this.attach());
  }

  get up(): boolean {
    return this.upSinceMs !== undefined;
  }

  async settle(lockToken: string, settlement: Settlement): Promise<boolean> {
    const message = Object.assign(new Message(''), { lockToken });
    return (await this.client?.[settlement](message).catch(() => undefined)) !== undefined;
  }

  async report(patch: JsonObject): Promise<void> {
    if (!this.handlers.twin) throw new ConnectorError('twin_off', 'This link was opened without its twin');
    const twin = this.transport?.twin;
    if (!this.up || !twin) throw linkDown();
    await twin.report(patch);
  }

  close(): Promise<void> {
    this.closed = true;
    this.owner.onClosed(this);
    return this.detach();
  }

  private async attach(): Promise<void> {
    const { settings } = this.owner;
    const isOpen = (): boolean => !this.closed;
    let pool: HubPool | undefined;
    try {
      const identity = await this.identity();
      pool = this.owner.poolOf(identity);
      if (this.policy.mayBeRefused && pool.closesOnDeviceError) {
        await pool.attemptAlone(isOpen, (connection) =>
          this.open(connection, identity).then(() => this.detach()),
        );
        this.policy.mayBeRefused = false;
      }
      await pool.acquire(isOpen);
      if (!isOpen()) return;
      const transport = await this.open(pool.connectionFor(this.policy.isolationLevel), identity);
      this.assertOpen();
      this.policy.mayBeRefused = false;
      this.upSinceMs = settings.clock.now();
      this.planRenewal(transport);
      void callHandler(settings, () => this.handlers.onUp());
      if (isOpen()) this.listen(transport);
    } catch (thrown) {
      const error = toConnectorError(thrown);
      if (error.code === 'hub_throttled') pool?.limiter.slowDown();
      this.recover(error);
    }
  }

  private async identity(): Promise<HubIdentity> {
    this.assertOpen();
    const what = "The search for the device's hub and key";
    const identity = await withDeadline(this.handlers.identity(), IDENTITY_TIMEOUT_MS, what);
    this.assertOpen();
    return identity;
  }

  private assertOpen(): void {
    if (this.closed) throw linkDown();
  }

  private async open(connection: HubConnection, identity: HubIdentity): Promise<MultiplexedTransport> {
    const transport = new MultiplexedTransport(connection, identity, this.handlers, this.owner.settings);
    const client = new Client(transport as unknown as DeviceTransport);
    // The SDK's retries cannot be cancelled, and bypass our rate limiter.
    client.setRetryPolicy(NO_RETRY);
    // Until the link is up, a lost session is reported by the attach step that fails.
    const onLost = (error: unknown): void => {
      if (this.up && this.transport === transport) this.recover(toConnectorError(error));
    };
    client
      .on('error', onLost)
      .on('disconnect', (result: results.Disconnected) => onLost(result.transportObj));
    [this.client, this.transport] = [client, transport];
    await client.open();
    transport.session.assertAlive();
    return transport;
  }

  /**
   * Methods and the twin bypass the SDK's client, which must know each method's name beforehand, refuses a body that
   * is not JSON, and keeps a copy of the whole twin.
   */
  private listen(transport: MultiplexedTransport): void {
    this.client?.on('message', ({ cloudMessage }: { cloudMessage: CloudMessage }) => {
      const handled = callHandler(this.owner.settings, () => this.handlers.onMessage(cloudMessage));
      void handled.then(() => transport.addCredit(1));
    });
    transport.methods.listen();
    transport.twin?.listen();
  }

  private async detach(): Promise<void> {
    const { client } = this;
    this.cancelTimer?.();
    this.client = this.transport = this.upSinceMs = this.cancelTimer = undefined;
    await client?.close();
  }

  private recover(error: ConnectorError): void {
    if (this.closed) return;
    const { settings } = this.owner;
    const upMs = this.upSinceMs === undefined ? 0 : settings.clock.now() - this.upSinceMs;
    void this.detach();
    const pauseMs = this.policy.pauseAfter(error, upMs, settings.random);
    this.cancelTimer = settings.clock.after(pauseMs, () => void this.attach());
    void callHandler(settings, () => this.handlers.onDown(error));
  }

  /** Renews between a half and three quarters of the token's life, so that devices do not all renew at once. */
  private planRenewal(transport: MultiplexedTransport, baseMs = TOKEN_LIFE_MS / 2): void {
    const { clock, random } = this.owner.settings;
    if (this.transport !== transport) return;
    this.cancelTimer = clock.after(baseMs * (1 + random() / 2), () => void this.renew(transport));
  }

  private async renew(transport: MultiplexedTransport): Promise<void> {
    try {
      const identity = await this.identity();
      if (this.transport !== transport) return;
      const move = this.reasonToMove(transport.identity, identity);
      this.policy.resetIsolation();
      if (move) throw new ConnectorError('link_moved', move);
      await transport.putToken(identity);
      this.planRenewal(transport);
    } catch (thrown) {
      if (this.transport !== transport) return;
      const error = toConnectorError(thrown);
      const retryMs = Math.max(RENEWAL_RETRY_MS, error.retryAfterMs ?? 0);
      const leftMs = transport.tokenExpiresAtMs - this.owner.settings.clock.now();
      const temporary = error.retryable && !isDeviceError(error) && error.code !== 'link_moved';
      // The old token is still good, so a temporary failure need not cost the link.
      if (temporary && leftMs > 2 * retryMs) this.planRenewal(transport, retryMs);
      else this.recover(error);
    }
  }

  private reasonToMove(was: HubIdentity, now: HubIdentity): string | undefined {
    if ((['hub', 'amqpPort', 'deviceId', 'modelId'] as const).some((name) => was[name] !== now[name])) {
      return "The device's hub, id or model has changed";
    }
    return this.policy.isolationLevel > 0 ? 'The device goes back to a shared connection' : undefined;
  }
}
