import pLimit from 'p-limit';
import { memberOf } from '../../../helpers/errors';
import { deviceToken, type HubIdentity, splitHost } from '../identity';
import { fromStatus } from './failures';
import { Requests } from './requests';
import type { AmqpSession } from './session';
import { CLIENT_VERSION, textOf } from './wire';

/** More than 30 has been seen to make the hub drop the connection. */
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

  /** Sends nothing for a device whose session has failed while it waited for its turn. */
  putToken(device: AmqpSession, identity: HubIdentity, expiresAtMs: number): Promise<void> {
    return this.limit(async () => {
      if (device.failure) return;
      const reply = await this.requests.ask('The hub, given a token,', (id) => ({
        to: '$cbs',
        reply_to: 'cbs',
        message_id: id,
        application_properties: {
          operation: 'put-token',
          type: 'servicebus.windows.net:sastoken',
          name: encodeURIComponent(`${splitHost(identity.hub).hostname}/devices/${identity.deviceId}`),
        },
        body: deviceToken(identity, expiresAtMs),
      }));
      const status = Number(memberOf(reply.application_properties, 'status-code'));
      const description = textOf(memberOf(reply.application_properties, 'status-description'));
      if (status !== 200) throw fromStatus(status, description ?? '');
    });
  }
}
