import { randomUUID } from 'node:crypto';
import { type Clock, HOUR_MS } from '../../helpers/time';
import type { CloudMessage, Settlement } from './cloud-message';
import type { HttpsAnswer, HttpsPool } from './https-pool';
import { hubFailure, hubRefusal, saidBy } from './hub-errors';
import { deviceToken, type HubIdentity } from './identity';

const API_VERSION = 'api-version=2021-04-12';
const PROPERTY_PREFIX = 'iothub-app-';

function finiteOr(value: number): number | undefined {
  return Number.isFinite(value) ? value : undefined;
}

/** The hub's times are UTC, whether or not they say so. */
function timeOf(text = ''): number | undefined {
  return finiteOr(
    Date.parse(
      /(Z|GMT|UTC|[+-]\d\d:\d\d)$/.test(text) || !text ? text : `${text}${text.includes('T') ? '' : ' '}Z`,
    ),
  );
}

function cloudMessageOf({ rawHeaders, body }: HttpsAnswer): CloudMessage {
  const headers = new Map<string, string>();
  const properties: [string, string][] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const [name = '', value = ''] = rawHeaders.slice(index, index + 2).map(String);
    headers.set(name.toLowerCase(), value);
    if (name.toLowerCase().startsWith(PROPERTY_PREFIX))
      properties.push([name.slice(PROPERTY_PREFIX.length), value]);
  }
  return {
    lockToken: (headers.get('etag') ?? '').replaceAll('"', ''),
    sequenceNumber: finiteOr(parseInt(headers.get('iothub-sequencenumber') ?? '')),
    enqueuedAtMs: timeOf(headers.get('iothub-enqueuedtime')),
    expiresAtMs: timeOf(headers.get('iothub-expiry')),
    deliveryCount: Number(headers.get('iothub-deliverycount')) || 0,
    messageId: headers.get('iothub-messageid') || undefined,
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
    // A message always comes with its lock, so this holds whichever status means "empty".
    const message = cloudMessageOf(answer);
    return message.lockToken ? message : undefined;
  }

  /** False when the lock has been lost. */
  async settle(identity: HubIdentity, lockToken: string, settlement: Settlement): Promise<boolean> {
    const path = `/${encodeURIComponent(lockToken)}?${API_VERSION}${settlement === 'reject' ? '&reject' : ''}`;
    return (await this.call(identity, 'DELETE', path, { 'if-match': `"${lockToken}"` })).status !== 412;
  }

  /** Asks the hub something as this device, changing nothing: it completes a lock that nobody holds. */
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
    const authorization = deviceToken(identity, this.clock.now() + HOUR_MS);
    const answer = await this.pool
      .request(identity.hub, method, path, { ...headers, authorization })
      .catch((error: unknown) => {
        throw hubFailure(identity, error);
      });
    if (answer.status < 300 || answer.status === 412) return answer;
    throw hubRefusal(identity, saidBy(answer));
  }
}
