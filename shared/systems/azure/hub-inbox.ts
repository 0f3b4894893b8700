import { randomUUID } from 'node:crypto';
import { numberOf } from '../../helpers/json';
import type { Clock } from '../../helpers/time';
import type { CloudMessage, Settlement } from './cloud-message';
import { headerOf, type HttpsAnswer, type HttpsPool } from './https-pool';
import { HttpsError } from './hub-causes';
import { deviceFailure } from './hub-errors';
import { deviceToken, HUB_API_VERSION, type HubIdentity, TOKEN_LIFE_MS } from './identity';

const API_VERSION = `api-version=${HUB_API_VERSION}`;
const PROPERTY_PREFIX = 'iothub-app-';

/** The hub's times are UTC, whether or not they say so. */
function timeOf(text = ''): number | undefined {
  return numberOf(
    Date.parse(
      /(Z|GMT|UTC|[+-]\d\d:\d\d)$/.test(text) || !text ? text : `${text}${text.includes('T') ? '' : ' '}Z`,
    ),
  );
}

function cloudMessageOf(answer: HttpsAnswer): CloudMessage {
  const { rawHeaders, body } = answer;
  const properties: [string, string][] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const [name = '', value = ''] = rawHeaders.slice(index, index + 2).map(String);
    if (name.toLowerCase().startsWith(PROPERTY_PREFIX))
      properties.push([name.slice(PROPERTY_PREFIX.length), value]);
  }
  return {
    lockToken: (headerOf(answer, 'etag') ?? '').replaceAll('"', ''),
    sequenceNumber: numberOf(parseInt(headerOf(answer, 'iothub-sequencenumber') ?? '')),
    enqueuedAtMs: timeOf(headerOf(answer, 'iothub-enqueuedtime')),
    expiresAtMs: timeOf(headerOf(answer, 'iothub-expiry')),
    deliveryCount: Number(headerOf(answer, 'iothub-deliverycount')) || 0,
    messageId: headerOf(answer, 'iothub-messageid') || undefined,
    properties: Object.fromEntries(properties),
    body,
  };
}

/** A device's cloud-to-device queue over HTTPS. The SDK reads bodies as text and hides the sequence number. */
export class HubInbox {
  constructor(
    private readonly pool: HttpsPool,
    private readonly clock: Clock,
  ) {}

  async receive(identity: HubIdentity): Promise<CloudMessage | undefined> {
    const answer = await this.call(identity, 'GET', `?${API_VERSION}`, {});
    // A message always has a lock token, so an answer without a token means an empty queue, whatever its status.
    const message = cloudMessageOf(answer);
    return message.lockToken ? message : undefined;
  }

  /** False when the lock has been lost. */
  async settle(identity: HubIdentity, lockToken: string, settlement: Settlement): Promise<boolean> {
    const path = `/${encodeURIComponent(lockToken)}?${API_VERSION}${settlement === 'reject' ? '&reject' : ''}`;
    return (await this.call(identity, 'DELETE', path, { 'if-match': `"${lockToken}"` })).status !== 412;
  }

  /** Checks that the hub accepts this device. Completing a lock that nobody holds changes nothing. */
  async probe(identity: HubIdentity): Promise<void> {
    await this.settle(identity, randomUUID(), 'complete');
  }

  private async call(
    identity: HubIdentity,
    method: 'GET' | 'DELETE',
    tail: string,
    headers: Record<string, string>,
  ): Promise<HttpsAnswer> {
    const path = `/devices/${encodeURIComponent(identity.deviceId)}/messages/devicebound${tail}`;
    const authorization = deviceToken(identity, this.clock.now() + TOKEN_LIFE_MS);
    try {
      const answer = await this.pool.request(identity.hub, method, path, { ...headers, authorization });
      if (answer.status >= 300 && answer.status !== 412) throw new HttpsError(answer);
      return answer;
    } catch (error) {
      throw deviceFailure(identity, error);
    }
  }
}
