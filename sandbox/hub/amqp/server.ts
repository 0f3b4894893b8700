import { createServer } from 'node:tls';
import rhea, { type AmqpError, type Connection, type EventContext, type Message } from 'rhea';
import { type Listener, listenWithFaults } from '../listener';
import { Refusal } from '../refusal';
import type { ServerTls } from '../rest';
import type { Faults } from '../settings';
import { amqpError } from './encoding';
import { Inlet, type Link, Outlet } from './links';
import { Wire } from './wire';

/** rhea closes a silent connection after twice the time that it announces. */
const ANNOUNCED_IDLE_MS = 120_000;
const CLOSE_GRACE_MS = 1000;

/** Serves one connection. */
export interface Endpoint {
  /** Request and response addresses, such as `$cbs`. Each gives its answer's body, or throws. */
  nodes: Map<string, (request: Message) => unknown>;
  /** Sets a link to work, or throws. */
  attach(link: Link): void;
  refuse?(link: Link, error: AmqpError): void;
  closed?(): void;
}

export interface AmqpOptions {
  tls: ServerTls;
  port: number | undefined;
  faults: Faults;
  /** Throws to refuse the connection. */
  connect(peer: Peer): Endpoint;
}

export function checkAvailable(faults: Faults): void {
  if (faults.outage === 'error') throw new Refusal('ServiceUnavailable', 'The service is unavailable');
  if (faults.refusal) throw new Refusal(faults.refusal, 'The request was not carried out');
}

/** A client's connection, and the links on it. */
export class Peer {
  private readonly links = new Map<Link['raw'], Link>();
  private readonly replyLinks = new Set<Outlet>();
  private endpoint?: Endpoint;

  constructor(
    private readonly connection: Connection,
    private readonly wire: Wire,
    private readonly options: AmqpOptions,
  ) {
    const on = (event: string, action: (context: EventContext) => void): void =>
      void connection.on(event, action);
    on('connection_open', () => this.open());
    on('receiver_open', ({ receiver }) => receiver && this.attach(new Inlet(receiver)));
    on('sender_open', ({ sender }) => sender && this.attach(new Outlet(sender)));
    on('receiver_close', ({ receiver }) => receiver && this.links.get(receiver)?.release());
    on('sender_close', ({ sender }) => sender && this.links.get(sender)?.release());
    on('session_close', ({ session }) => session && this.releaseSession(session));
    for (const event of ['connection_close', 'disconnected', 'protocol_error', 'error']) {
      on(event, () => this.release());
    }
  }

  endSession({ raw: { session } }: Link, error: AmqpError): void {
    session.close(error);
    this.releaseSession(session);
  }

  close(error: AmqpError): void {
    this.connection.close(error);
    this.release();
    setTimeout(() => this.wire.end(), CLOSE_GRACE_MS).unref();
  }

  private open(): void {
    try {
      checkAvailable(this.options.faults);
      this.endpoint = this.options.connect(this);
    } catch (error) {
      this.close(amqpError(Refusal.from(error)));
    }
  }

  private attach(link: Link): void {
    const { endpoint } = this;
    if (!endpoint) return;
    this.links.set(link.raw, link);
    link.onClose(() => this.links.delete(link.raw));
    const node = endpoint.nodes.get(link.address);
    try {
      if (!node) {
        checkAvailable(this.options.faults);
        endpoint.attach(link);
      } else if (link instanceof Inlet) {
        link.serve((request) => void this.answer(link.address, request, node));
      } else {
        this.replyLinks.add(link);
        link.onClose(() => this.replyLinks.delete(link));
      }
      link.confirm();
    } catch (error) {
      const reason = amqpError(Refusal.from(error));
      if (endpoint.refuse) endpoint.refuse(link, reason);
      else link.close(reason);
    }
  }

  private async answer(
    address: string,
    request: Message,
    node: (request: Message) => unknown,
  ): Promise<void> {
    let [status, description, body]: [number, string, unknown] = [200, 'OK', undefined];
    try {
      checkAvailable(this.options.faults);
      body = await node(request);
    } catch (error) {
      const refusal = Refusal.from(error);
      [status, description] = [refusal.status, amqpError(refusal).description ?? ''];
    }
    const candidates = [...this.replyLinks].filter((link) => link.address === address);
    const named = candidates.find(({ raw }) => raw.name === request.reply_to);
    (named ?? candidates.at(-1))?.push({
      body,
      correlation_id: request.message_id,
      application_properties: {
        'status-code': rhea.types.wrap_int(status),
        'status-description': description,
      },
    });
  }

  private releaseSession(session: Link['raw']['session']): void {
    for (const link of this.links.values()) if (link.raw.session === session) link.release();
  }

  private release(): void {
    for (const link of this.links.values()) link.release();
    this.endpoint?.closed?.();
    this.endpoint = undefined;
  }
}

export async function serveAmqp(options: AmqpOptions): Promise<Listener> {
  const container = rhea.create_container({
    autoaccept: false,
    credit_window: 0,
    treat_modified_as_released: false,
  });
  // The .NET clients ask for MSSBCBS, which proves nothing either: their tokens follow on $cbs.
  const mechanisms = container.sasl_server_mechanisms as { enable_anonymous(): void } & Record<
    string,
    unknown
  >;
  mechanisms.enable_anonymous();
  mechanisms.MSSBCBS = mechanisms.ANONYMOUS;
  // Each connection hears of its own errors; rhea repeats some of them here.
  container.on('error', () => undefined);
  const settings = {
    reconnect: false,
    idle_time_out: ANNOUNCED_IDLE_MS,
    max_frame_size: 65_536,
    session_buffer_size: { incoming: 5000, outgoing: 65_536 },
  };
  const { cert, key } = options.tls;
  const server = createServer({ cert, key }, (socket) => {
    const wire = new Wire(socket, options.faults, () => listener.isFrozen(socket));
    const connection = container.create_connection(settings as object as rhea.ConnectionOptions);
    new Peer(connection, wire, options);
    (connection as Connection & { accept(socket: Wire): void }).accept(wire);
  });
  const listener = await listenWithFaults(server, options.port);
  return listener;
}
