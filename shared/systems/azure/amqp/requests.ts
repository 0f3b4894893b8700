import { randomUUID } from 'node:crypto';
import type { Delivery, EventContext, Message, ReceiverOptions, Sender, SenderOptions } from 'rhea';
import { memberOf } from '../../../helpers/errors';
import { fromCondition, linkDown } from './failures';
import type { AmqpSession } from './session';
import { textOf } from './wire';

const REPLY_CREDIT = 100;

interface Waiting {
  delivery: Delivery;
  resolve(reply: Message): void;
  reject(error: Error): void;
}

/** A pair of links on which replies find their requests by correlation id. */
export class Requests {
  private readonly waiting = new Map<string, Waiting>();
  private sender: Sender | undefined;

  constructor(private readonly session: AmqpSession) {}

  /** `onNotice` gets the messages that have no correlation id. */
  async attach(
    address: string,
    options: SenderOptions & ReceiverOptions,
    onNotice?: (message: Message) => void,
  ): Promise<void> {
    const [sender] = await Promise.all([
      this.session.openSender({ target: address, ...options }),
      this.session.openReceiver({ source: address, credit_window: REPLY_CREDIT, ...options }, (message) => {
        const id = textOf(message.correlation_id);
        if (id === undefined) onNotice?.(message);
        else this.waiting.get(id)?.resolve(message);
      }),
    ]);
    const onRefused = ({ delivery }: EventContext): void => {
      const refused = [...this.waiting.values()].find((waiting) => waiting.delivery === delivery);
      refused?.reject(fromCondition(memberOf(delivery?.remote_state, 'error')));
    };
    this.sender = sender.on('rejected', onRefused).on('released', onRefused);
  }

  async ask(what: string, request: (id: string) => Message): Promise<Message> {
    const { sender } = this;
    if (!sender) throw linkDown();
    const id = randomUUID();
    const send = (): Promise<Message> =>
      new Promise((resolve, reject) => {
        this.waiting.set(id, { delivery: sender.send(request(id)), resolve, reject });
      });
    try {
      return await this.session.step(what, send);
    } finally {
      this.waiting.delete(id);
    }
  }
}
