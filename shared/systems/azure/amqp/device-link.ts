import { ConnectorError, toConnectorError } from '../../../helpers/errors';
import type { JsonObject } from '../../../helpers/json';
import { MINUTE_MS, withDeadline } from '../../../helpers/time';
import type { Settlement } from '../cloud-message';
import type { HubIdentity } from '../identity';
import { Attachment } from './attachment';
import type { HubConnection } from './connection';
import { blamesDevice, linkDown } from './failures';
import type { DeviceLink, LinkHandlers } from './links';
import type { HubPool } from './pool';
import { Recovery } from './recovery';
import { contained, type LinkSettings } from './settings';
import { MultiplexedTransport, TOKEN_LIFE_MS } from './transport';

/** Finding an identity may take a registration with DPS. */
const IDENTITY_TIMEOUT_MS = 2 * MINUTE_MS;
const RENEWAL_RETRY_MS = MINUTE_MS;

export interface LinkOwner {
  settings: LinkSettings;
  poolOf(identity: HubIdentity): HubPool;
  onClosed(link: KeptLink): void;
}

/** Attaches one device, renews its token, and attaches it again whenever it is lost. */
export class KeptLink implements DeviceLink {
  private readonly recovery = new Recovery();
  private attachment: Attachment | undefined;
  private upSinceMs: number | undefined;
  private cancelTimer: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly handlers: LinkHandlers,
    private readonly owner: LinkOwner,
  ) {
    // No handler runs before the caller has the link in hand.
    queueMicrotask(() => void this.attach());
  }

  get up(): boolean {
    return this.upSinceMs !== undefined;
  }

  async settle(lockToken: string, settlement: Settlement): Promise<boolean> {
    return (await this.attachment?.settle(lockToken, settlement)) ?? false;
  }

  async report(patch: JsonObject): Promise<void> {
    if (!this.handlers.twin) throw new ConnectorError('twin_off', 'This link was opened without its twin');
    const twin = this.attachment?.transport.twin;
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
    const wanted = (): boolean => !this.closed;
    let pool: HubPool | undefined;
    try {
      const identity = await this.identity();
      pool = this.owner.poolOf(identity);
      if (this.recovery.suspect && pool.closesOverDevices) {
        await pool.trial(wanted, (connection) => this.open(connection, identity).then(() => this.detach()));
        this.recovery.suspect = false;
      }
      await pool.pacer.turn(wanted);
      if (!wanted()) return;
      const attachment = await this.open(pool.connectionFor(this.recovery.strikes), identity);
      this.assertWanted();
      this.recovery.suspect = false;
      this.upSinceMs = settings.clock.now();
      this.planRenewal(attachment);
      void contained(settings, () => this.handlers.onUp());
      if (wanted()) attachment.listen(this.handlers, settings);
    } catch (thrown) {
      const error = toConnectorError(thrown);
      if (error.code === 'hub_throttled') pool?.pacer.slowDown();
      this.recover(error);
    }
  }

  private async identity(): Promise<HubIdentity> {
    this.assertWanted();
    const what = "The search for the device's hub and key";
    const identity = await withDeadline(this.handlers.identity(), IDENTITY_TIMEOUT_MS, what);
    this.assertWanted();
    return identity;
  }

  private assertWanted(): void {
    if (this.closed) throw linkDown();
  }

  private async open(connection: HubConnection, identity: HubIdentity): Promise<Attachment> {
    const transport = new MultiplexedTransport(connection, identity, this.handlers, this.owner.settings);
    // Until the link is up, a loss is told by the step that it breaks.
    const attachment = new Attachment(transport, (error) => {
      if (this.up && this.attachment === attachment) this.recover(error);
    });
    this.attachment = attachment;
    await attachment.open();
    transport.assertAlive();
    return attachment;
  }

  private async detach(): Promise<void> {
    const { attachment } = this;
    this.cancelTimer?.();
    this.attachment = this.upSinceMs = this.cancelTimer = undefined;
    await attachment?.close();
  }

  private recover(error: ConnectorError): void {
    if (this.closed) return;
    const { settings } = this.owner;
    const upMs = this.upSinceMs === undefined ? 0 : settings.clock.now() - this.upSinceMs;
    void this.detach();
    const pauseMs = this.recovery.pauseAfter(error, upMs, settings.random);
    this.cancelTimer = settings.clock.after(pauseMs, () => void this.attach());
    void contained(settings, () => this.handlers.onDown(error));
  }

  /** Between a half and three quarters of the token's life, so that devices that came together drift apart. */
  private planRenewal(attachment: Attachment, baseMs = TOKEN_LIFE_MS / 2): void {
    const { clock, random } = this.owner.settings;
    if (this.attachment !== attachment) return;
    this.cancelTimer = clock.after(baseMs * (1 + random() / 2), () => void this.renew(attachment));
  }

  private async renew(attachment: Attachment): Promise<void> {
    const { transport } = attachment;
    try {
      const identity = await this.identity();
      if (this.attachment !== attachment) return;
      const move = this.reasonToMove(transport.identity, identity);
      this.recovery.forgive();
      if (move) throw new ConnectorError('link_moved', move, { retryable: true });
      await transport.putToken(identity);
      this.planRenewal(attachment);
    } catch (thrown) {
      if (this.attachment !== attachment) return;
      const error = toConnectorError(thrown);
      const retryMs = Math.max(RENEWAL_RETRY_MS, error.retryAfterMs ?? 0);
      const leftMs = transport.tokenExpiresAtMs - this.owner.settings.clock.now();
      const temporary = error.retryable && !blamesDevice(error) && error.code !== 'link_moved';
      // The old token is still good, so a temporary failure need not cost the link.
      if (temporary && leftMs > 2 * retryMs) this.planRenewal(attachment, retryMs);
      else this.recover(error);
    }
  }

  private reasonToMove(was: HubIdentity, now: HubIdentity): string | undefined {
    if ((['hub', 'amqpPort', 'deviceId', 'modelId'] as const).some((name) => was[name] !== now[name])) {
      return "The device's hub, id or model has changed";
    }
    return this.recovery.strikes > 0 ? 'The device goes back to a shared connection' : undefined;
  }
}
