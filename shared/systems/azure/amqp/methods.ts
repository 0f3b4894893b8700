import rhea, { type Message, type Receiver, type Sender } from 'rhea';
import { hasCode, memberOf, toConnectorError } from '../../../helpers/errors';
import { MINUTE_MS, withDeadline } from '../../../helpers/time';
import type { LinkHandlers, MethodResult } from './links';
import type { AmqpSession } from './session';
import type { LinkSettings } from './settings';
import { bodyOf, dataSection, textOf } from './wire';

const MAX_CALLS_AT_ONCE = 10;
/** The longest that a hub lets a method's caller wait. */
const CALL_TIMEOUT_MS = 5 * MINUTE_MS;

/** One device's direct methods. Every call gets an answer, whatever its name and body. */
export class Methods {
  private links: [Sender, Receiver] | undefined;

  constructor(
    private readonly session: AmqpSession,
    private readonly handlers: LinkHandlers,
    private readonly settings: LinkSettings,
  ) {}

  async attach(address: string, properties: Record<string, string>): Promise<void> {
    this.links = await Promise.all([
      this.session.openSender({ target: address, properties, rcv_settle_mode: 0 }),
      this.session.openReceiver(
        { source: address, properties, rcv_settle_mode: 0, credit_window: 0 },
        (call) => {
          this.answer(call).catch((error: unknown) => this.session.fail(toConnectorError(error)));
        },
      ),
    ]);
  }

  listen(): void {
    this.links?.[1].add_credit(MAX_CALLS_AT_ONCE);
  }

  private async answer(call: Message): Promise<void> {
    const reply = await this.invoke(call)
      .then(toReply)
      .catch((error: unknown) => {
        this.settings.onHandlerError(error);
        const status = hasCode(error, 'timeout') ? 504 : 500;
        return toReply({ status, body: { error: 'The connector could not handle the call' } });
      });
    if (this.session.failure || !this.links) return;
    const [sender, receiver] = this.links;
    sender.send({ ...reply, correlation_id: call.correlation_id });
    receiver.add_credit(1);
  }

  private async invoke(call: Message): Promise<MethodResult> {
    const name = textOf(memberOf(call.application_properties, 'IoThub-methodname')) ?? '';
    return withDeadline(this.handlers.onMethod(name, bodyOf(call)), CALL_TIMEOUT_MS, 'The method handler');
  }
}

function toReply({ status, body }: MethodResult): Message {
  return {
    application_properties: { 'IoThub-status': rhea.types.wrap_int(status) },
    body: dataSection(JSON.stringify(body)),
  };
}
