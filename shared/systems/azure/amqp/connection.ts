import { isIP } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import rhea, { type Connection, type EventContext } from 'rhea';
import { type ConnectorError, hasCode, messageOf, toConnectorError } from '../../../helpers/errors';
import type { Signer } from '../identity';
import { Cbs } from './cbs';
import {
  fromCondition,
  isDeviceError,
  isHubError,
  linkDown,
  SharedConnectionClosed,
  unreachable,
} from './failures';
import { withFrameFilter } from './frame-filter';
import { AmqpSession, type SessionOwner } from './session';
import type { LinkSettings } from './settings';

export interface HubAddress {
  hostname: string;
  port: number;
}

export interface ConnectionOwner {
  onOpen(): void;
  onOpenFailed(error: ConnectorError): void;
  /** The hub closed the connection, and one of its devices may be the cause. */
  onClosedByDeviceError(): void;
  onGone(connection: HubConnection): void;
}

const CLOSE_TIMEOUT_MS = 1000;

/** One socket to a hub, with a session for each device. It closes when the last device leaves. */
export class HubConnection implements SessionOwner {
  private readonly amqp: Connection;
  private readonly cbs: Cbs;
  private readonly cbsSession: AmqpSession;
  private readonly devices = new Set<AmqpSession>();
  /** Sessions that we have ended and the hub has not: their channels cannot be used again. */
  private readonly ending = new Set<AmqpSession>();
  private socket: TLSSocket | undefined;
  private watchdog: NodeJS.Timeout;
  private state: 'opening' | 'open' | 'closing' | 'gone' = 'opening';
  private acceptsSessions = true;
  private sessionsAdded = 0;

  constructor(
    private readonly address: HubAddress,
    readonly capacity: number,
    private readonly settings: Pick<LinkSettings, 'idleTimeoutMs' | 'stepTimeoutMs'>,
    private readonly owner?: ConnectionOwner,
  ) {
    // rhea's own idle check stays off after a frame that arrives in part.
    this.watchdog = setTimeout(() => this.lose('the hub has fallen silent'), settings.idleTimeoutMs);
    this.amqp = this.connect();
    AmqpSession.routeEventsOf(this.amqp);
    this.cbsSession = new AmqpSession(this.amqp, this, settings.stepTimeoutMs);
    this.cbs = new Cbs(this.cbsSession);
    this.cbs.ready.then(
      () => {
        if (this.state !== 'opening') return;
        this.state = 'open';
        owner?.onOpen();
      },
      (error: unknown) => this.lose(messageOf(error)),
    );
  }

  get hasRoom(): boolean {
    return this.acceptsSessions && this.devices.size < this.capacity && this.ending.size < this.capacity;
  }

  addSession(): AmqpSession {
    const session = new AmqpSession(this.amqp, this, this.settings.stepTimeoutMs);
    this.devices.add(session);
    this.sessionsAdded += 1;
    return session;
  }

  async authorize(
    session: AmqpSession,
    audience: string,
    signer: Signer,
    expiresAtMs: number,
  ): Promise<void> {
    try {
      // If the connection does not open, the step below throws its cause, which says more than this rejection.
      await this.cbs.ready.catch(() => undefined);
      await session.step('The hub, given a token,', () =>
        this.cbs.putToken(session, audience, signer, expiresAtMs),
      );
    } catch (error) {
      if (hasCode(error, 'too_many_tokens', 'timeout')) this.acceptsSessions = false;
      throw toConnectorError(error);
    }
  }

  onClosed(session: AmqpSession, error: ConnectorError): void {
    if (session === this.cbsSession) {
      this.closedByHub(error);
    } else {
      this.devices.delete(session);
      this.ending.add(session);
      if (this.devices.size === 0) this.closeEmpty();
    }
  }

  onEnded(session: AmqpSession): void {
    this.ending.delete(session);
  }

  /** Destroys the socket, and fails each device with the error that `errorFor` gives it. */
  drop(errorFor: (device: AmqpSession) => ConnectorError = linkDown): void {
    if (this.state === 'gone') return;
    this.state = 'gone';
    clearTimeout(this.watchdog);
    // The error makes rhea stop its heartbeat timers.
    this.socket?.destroy(new Error('dropped'));
    this.owner?.onGone(this);
    for (const device of this.devices) device.fail(errorFor(device));
    for (const session of this.ending) session.markEnded();
    this.cbsSession.fail(linkDown());
  }

  private connect(): Connection {
    const { hostname: host, port } = this.address;
    const openSocket = (_port: number, _host: string, _options: unknown, onOpen: () => void): object => {
      this.socket = connect({ host, port, servername: isIP(host) ? undefined : host }, onOpen);
      return withFrameFilter(this.socket.setNoDelay().on('data', () => this.watchdog.refresh()));
    };
    const container = rhea.create_container();
    const onBroken = (error: unknown): void => this.lose(messageOf(error));
    container.on('error', onBroken).on('protocol_error', onBroken);
    container.on('disconnected', ({ error }: EventContext) => onBroken(error ?? 'the socket was closed'));
    container.on('connection_close', () => this.closedByHub(fromCondition(this.amqp.error)));
    return container.connect({
      host,
      hostname: host,
      port,
      reconnect: false,
      // AMQP asks a peer to announce half of its real idle timeout.
      idle_time_out: Math.ceil(this.settings.idleTimeoutMs / 2),
      // Each link's options inherit from these. Without them each link gets its own prototype, and 0.9 KB of hidden classes.
      sender_options: {},
      receiver_options: {},
      connection_details: () => ({ host, port, connect: openSocket }),
    });
  }

  private lose(cause: string): void {
    this.failAll(unreachable(`${this.address.hostname}:${this.address.port}`, cause));
  }

  private failAll(error: ConnectorError): void {
    if (this.state === 'opening') this.owner?.onOpenFailed(error);
    this.drop(() => error);
  }

  private closeEmpty(): void {
    if (this.state !== 'open') {
      this.drop();
      return;
    }
    this.state = 'closing';
    this.acceptsSessions = false;
    this.amqp.close();
    clearTimeout(this.watchdog);
    this.watchdog = setTimeout(() => this.drop(), CLOSE_TIMEOUT_MS);
  }

  private closedByHub(reason: ConnectorError): void {
    if (isHubError(reason)) this.failAll(reason);
    else if (this.state === 'opening') this.lose(reason.message);
    else if (this.state !== 'gone') this.failDevices(reason);
  }

  private failDevices(reason: ConnectorError): void {
    const someBusy = [...this.devices].some((device) => device.busy);
    if (someBusy || isDeviceError(reason)) this.owner?.onClosedByDeviceError();
    const ifIdle = someBusy ? 'none' : 'possible';
    this.drop((device) =>
      this.sessionsAdded === 1 ? reason : new SharedConnectionClosed(reason, device.busy ? 'busy' : ifIdle),
    );
  }
}
