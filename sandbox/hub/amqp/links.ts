import type { AmqpError, Delivery, EventContext, Message, Receiver, Sender } from 'rhea';
import { type JsonObject, objectOf, textOf } from '../json';
import type { Settlement } from '../lock-queue';
import { Refusal } from '../refusal';
import { amqpError } from './encoding';

const CREDIT = 200;
/** Half of the ring of deliveries that rhea keeps for a session. */
const MAX_DELIVERIES_BEHIND = 1024;
const MAX_BACKLOG = 2000;

const SETTLEMENTS: Record<string, Settlement | undefined> = {
  accepted: 'complete',
  rejected: 'reject',
  released: 'abandon',
  modified: 'abandon',
};

/** What rhea has but does not declare. */
interface Internals {
  credit: number;
  delivery_count: number;
  local: { attach: { snd_settle_mode: unknown } };
  session: { incoming: { process(session: unknown): void } };
  connection: { _register(): void };
}

interface DeliveryState {
  constructor: { composite_type?: string };
  described(): unknown;
}

abstract class BaseLink<Raw extends Sender | Receiver> {
  readonly address: string;
  readonly properties: JsonObject;
  isOpen = true;
  protected readonly internals: Internals;
  private readonly closers: (() => void)[] = [];

  constructor(readonly raw: Raw) {
    this.internals = raw as unknown as Internals;
    this.address = textOf(objectOf(raw.is_sender() ? raw.source : raw.target).address) ?? '';
    this.properties = objectOf(raw.properties);
  }

  /** An attach that is answered without its source and target counts as refused. */
  confirm(): void {
    const { raw } = this;
    raw.set_source({ address: textOf(objectOf(raw.source).address) ?? '' });
    raw.set_target({ address: textOf(objectOf(raw.target).address) ?? '' });
    this.internals.local.attach.snd_settle_mode = raw.snd_settle_mode;
  }

  onClose(action: () => void): void {
    this.closers.push(action);
  }

  close(error: AmqpError): void {
    this.raw.close(error);
    this.release();
  }

  /** The link is gone, with or without a frame that says so. */
  release(): void {
    this.isOpen = false;
    for (const action of this.closers.splice(0)) action();
  }
}

/** Carries messages from the client. */
export class Inlet extends BaseLink<Receiver> {
  /** A message is accepted when `take` returns, and rejected when it throws. */
  serve(take: (message: Message) => void | Promise<void>): void {
    const receive = async ({ message, delivery }: EventContext): Promise<void> => {
      if (!message || !delivery) return;
      if (!this.isOpen) {
        this.settleAlone(() => delivery.release());
        return;
      }
      try {
        await take(message);
        if (this.raw.session.is_open()) delivery.accept();
      } catch (error) {
        this.settleAlone(() => delivery.reject(amqpError(Refusal.from(error))));
      }
    };
    this.raw.on('message', (context: EventContext) => void receive(context));
    this.raw.set_credit_window(CREDIT);
    this.raw.add_credit(CREDIT);
  }

  /** rhea gives neighbours that are settled in one tick the same outcome, so this one goes out alone. */
  private settleAlone(settle: () => void): void {
    if (!this.raw.session.is_open()) return;
    const { session } = this.internals;
    session.incoming.process(session);
    settle();
    session.incoming.process(session);
  }
}

export interface Outgoing {
  message: Message;
  tag?: Buffer;
  /** Called once; with undefined when the link went first. */
  onSettled?: (settlement: Settlement | undefined) => void;
}

/** Carries messages to the client, never more than its credit. */
export class Outlet extends BaseLink<Sender> {
  private readonly backlog: Message[] = [];
  private readonly unsettled = new Map<Delivery, Outgoing['onSettled']>();
  private next?: () => Outgoing | undefined;
  private sent = 0;
  private isAwake = false;
  private isDraining = false;

  constructor(raw: Sender) {
    super(raw);
    raw.on('sendable', this.wake);
    raw.on('sender_draining', () => {
      this.isDraining = true;
      this.wake();
    });
    for (const event of ['settled', ...Object.keys(SETTLEMENTS)]) {
      raw.on(event, ({ delivery }: EventContext) => delivery && this.finish(delivery));
    }
    // A settlement that came just before the detach still counts.
    this.onClose(() => [...this.unsettled.keys()].forEach((delivery) => this.finish(delivery)));
  }

  /** Sends in a later turn, because rhea would write a transfer ahead of its link's attach. */
  readonly wake = (): void => {
    if (this.isAwake) return;
    this.isAwake = true;
    setImmediate(() => {
      this.isAwake = false;
      if (this.isOpen) this.flush();
    });
  };

  push(message: Message): void {
    if (this.backlog.length < MAX_BACKLOG) this.backlog.push(message);
    this.wake();
  }

  /** Sends what `next` gives, whenever there is credit and one of `watchers` is called. */
  drawFrom(watchers: Set<() => void>, next: () => Outgoing | undefined): void {
    this.next = next;
    watchers.add(this.wake);
    this.onClose(() => watchers.delete(this.wake));
    this.wake();
  }

  private flush(): void {
    const { raw, internals } = this;
    // rhea counts a delivery against the credit only when it writes it.
    this.sent = Math.max(this.sent, internals.delivery_count);
    while (raw.sendable() && this.sent < internals.delivery_count + internals.credit) {
      const message = this.backlog.shift();
      const outgoing = message ? { message } : this.next?.();
      if (!outgoing) break;
      this.sent++;
      const delivery = raw.send(outgoing.message, outgoing.tag);
      if (delivery.settled) outgoing.onSettled?.('complete');
      else this.unsettled.set(delivery, outgoing.onSettled);
      if (outgoing.onSettled) this.forgetBefore(delivery.id - MAX_DELIVERIES_BEHIND);
    }
    if (this.isDraining) {
      this.isDraining = false;
      raw.set_drained(true);
      internals.connection._register();
    }
  }

  /** A client need not settle a delivery whose lock has run out, and one left in the ring would stall the link. */
  private forgetBefore(id: number): void {
    for (const delivery of this.unsettled.keys()) {
      if (delivery.id >= id) return;
      this.unsettled.delete(delivery);
      Object.assign(delivery, { settled: true, remote_settled: true });
    }
  }

  private finish(delivery: Delivery): void {
    const onSettled = this.unsettled.get(delivery);
    if (!this.unsettled.delete(delivery)) return;
    const state = delivery.remote_state as DeliveryState | undefined;
    if (this.isOpen && !delivery.remote_settled) delivery.update(true, state?.described());
    // Frees its place in the session's ring of deliveries.
    Object.assign(delivery, { settled: true, remote_settled: true });
    onSettled?.(SETTLEMENTS[state?.constructor.composite_type ?? '']);
  }
}

export type Link = Inlet | Outlet;
