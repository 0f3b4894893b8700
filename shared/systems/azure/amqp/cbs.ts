import pLimit from 'p-limit';
import { memberOf } from '../../../helpers/errors';
import { sharedAccessSignature, type Signer } from '../identity';
import { fromStatus } from './failures';
import { Requests } from './requests';
import type { AmqpSession } from './session';
import { CLIENT_VERSION, textOf } from './wire';

/** A hub may drop a connection that has more than 30 tokens in flight. */
const MAX_TOKENS_IN_FLIGHT = 20;

/** Claims-based security: the links on which a connection presents the token of each of its devices. */
export class Cbs {
  readonly ready: Promise<void>;
  private readonly requests: Requests;
  private readonly limit = pLimit(MAX_TOKENS_IN_FLIGHT);

  constructor(session: AmqpSession) {
    this.requests = new Requests(session);
    this.ready = this.requests.attach('$cbs', { properties: CLIENT_VERSION });
  }

  /** Sends nothing for a session that has failed while its token was queued. */
  putToken(session: AmqpSession, audience: string, signer: Signer, expiresAtMs: number): Promise<void> {
    return this.limit(async () => {
      if (session.failure) return;
      const reply = await this.requests.ask('The hub, given a token,', (id) => ({
        to: '$cbs',
        reply_to: 'cbs',
        message_id: id,
        application_properties: {
          operation: 'put-token',
          type: 'servicebus.windows.net:sastoken',
          name: encodeURIComponent(audience),
        },
        body: sharedAccessSignature(audience, signer, expiresAtMs),
      }));
      const status = Number(memberOf(reply.application_properties, 'status-code'));
      const description = textOf(memberOf(reply.application_properties, 'status-description'));
      if (status !== 200) throw fromStatus(status, description ?? '');
    });
  }
}
