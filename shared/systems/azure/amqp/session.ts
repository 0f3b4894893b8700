import type {
  Connection,
  Delivery,
  EventContext,
  Message,
  Receiver,
  ReceiverOptions,
  Sender,
  SenderOptions,
  Session,
} from 'rhea';
import { type ConnectorError, memberOf, toConnectorError } from '../../../helpers/errors';
import { withDeadline } from '../../../helpers/time';
import { fromCondition, linkDown } from './failures';

export interface SessionOwner {
  /** The session has failed or been closed on our side. */
  onClosed(session: AmqpSession, error: ConnectorError): void;
  /** The hub has ended the session too. */
  onEnded(session: AmqpSession): void;
}

const END_TIMEOUT_MS = 2000;

type OnMessage = (message: Message, delivery: Delivery) => void;

/** Where the events of each session and link go. Event listeners on each would take 3 KB more for a device. */
const sessions = new WeakMap<Session, AmqpSession>();
const receivers = new WeakMap<Receiver, OnMessage>();
const attaching = new WeakMap<Sender | Receiver, () => void>();

const discard = (): void => undefined;

/** An AMQP session that fails as a whole when any of its links does. It begins with its first link. */
export class AmqpSession {
  failure: ConnectorError | undefined;
  onFailure: ((error: ConnectorError) => void) | undefined;
  private session: Session | undefined;
  private readonly steps = new Set<(error: ConnectorError) => void>();
  private ended = false;
  private onEnded: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly owner: SessionOwner,
    private readonly stepTimeoutMs: number,
  ) {}

  /** Call once for each connection. rhea passes it the events that no session or link listens for. */
  static routeEventsOf(connection: Connection): void {
    const on = (event: string, handle: (own: AmqpSession, context: EventContext) => void): void => {
      connection.on(event, (context: EventContext) => {
        const own = context.session && sessions.get(context.session);
        if (own) handle(own, context);
      });
    };
    on('sender_open', (_own, { sender }) => sender && attaching.get(sender)?.());
    on('receiver_open', (_own, { receiver }) => receiver && attaching.get(receiver)?.());
    on('message', (own, context) => own.receive(context));
    on('sender_close', (own, { sender }) => own.fail(fromCondition(sender?.error)));
    on('receiver_close', (own, { receiver }) => own.fail(fromCondition(receiver?.error)));
    on('session_close', (own, { session }) => {
      own.fail(fromCondition(session?.error));
      own.markEnded();
    });
  }

  get busy(): boolean {
    return this.steps.size > 0;
  }

  /** Waits for `work` until the deadline, or until the session fails. */
  async step<T>(what: string, work: () => Promise<T>): Promise<T> {
    this.assertAlive();
    let abort: (error: ConnectorError) => void = discard;
    const outcome = new Promise<T>((resolve, reject) => {
      abort = reject;
      work().then(resolve, reject);
    });
    this.steps.add(abort);
    try {
      const result = await withDeadline(outcome, this.stepTimeoutMs, what);
      this.assertAlive();
      return result;
    } finally {
      this.steps.delete(abort);
    }
  }

  openSender(options: SenderOptions): Promise<Sender> {
    return this.step('The hub, asked for a link,', () =>
      attached(this.begun().open_sender(options), 'target'),
    );
  }

  openReceiver(options: ReceiverOptions, onMessage: OnMessage): Promise<Receiver> {
    return this.step('The hub, asked for a link,', () => {
      const receiver = this.begun().open_receiver(options);
      receivers.set(receiver, onMessage);
      return attached(receiver, 'source');
    });
  }

  fail(error: ConnectorError): void {
    if (this.failure) return;
    this.failure = error;
    // The links end with the session. A write on a closed connection would restart rhea's heartbeat timer.
    if (!this.connection.is_closed()) this.session?.close();
    for (const abort of this.steps) abort(error);
    this.owner.onClosed(this, error);
    if (!this.session) this.markEnded();
    this.onFailure?.(error);
  }

  /** Waits a moment for the hub's answer, so that the device's next session does not overlap this session. */
  async close(): Promise<void> {
    this.onFailure = undefined;
    this.fail(linkDown());
    if (this.ended) return;
    const ended = new Promise<void>((resolve) => (this.onEnded = resolve));
    await withDeadline(ended, END_TIMEOUT_MS, 'The hub').catch(discard);
  }

  markEnded(): void {
    this.ended = true;
    this.owner.onEnded(this);
    this.onEnded?.();
  }

  assertAlive(): void {
    if (this.failure) throw this.failure;
  }

  private receive({ receiver, message, delivery }: EventContext): void {
    if (this.failure || !receiver || !message || !delivery) return;
    try {
      receivers.get(receiver)?.(message, delivery);
    } catch (error) {
      // rhea would answer a throw by dropping the whole connection.
      this.fail(toConnectorError(error));
    }
  }

  private begun(): Session {
    if (this.session) return this.session;
    const session = this.connection.create_session();
    sessions.set(session, this);
    session.begin();
    return (this.session = session);
  }
}

/** A refusal is an attach without the terminus. The detach that follows it has the reason. */
function attached<Link extends Sender | Receiver>(link: Link, terminus: 'source' | 'target'): Promise<Link> {
  return new Promise((resolve) => {
    attaching.set(link, () => {
      attaching.delete(link);
      if (memberOf(link[terminus], 'address')) resolve(link);
    });
  });
}
