import { cached } from '../../helpers/cache';
import { ConnectorError } from '../../helpers/errors';
import { type Clock, MINUTE_MS } from '../../helpers/time';
import type { HttpsPool } from './https-pool';
import { HttpsError } from './hub-causes';
import { deviceFailure } from './hub-errors';
import { deviceToken, HUB_API_VERSION, type HubIdentity, TOKEN_LIFE_MS, USER_AGENT } from './identity';
import { bodyTextOf, COMPONENT_PROPERTY, type Telemetry } from './telemetry';

const MAX_TELEMETRY_BYTES = 256 * 1024;
const RENEW_AFTER_MS = 45 * MINUTE_MS;
/** A property travels as a header, which takes printable ASCII only. */
const NOT_PRINTABLE = /[^ -~]+/g;
const FIXED_HEADERS = Object.entries({
  'User-Agent': USER_AGENT,
  'iothub-contenttype': 'application/json',
  'iothub-contentencoding': 'utf-8',
}).flat();

/** By property. The connector names every property itself, so there are few. */
const HEADER_NAMES = new Map([[COMPONENT_PROPERTY, COMPONENT_PROPERTY]]);

/** What all of one device's requests have in common. */
interface DeviceEndpoint {
  renewAtMs: number;
  path: string;
  headers: string[];
}

function percentEncoded(value: string): string {
  if (value.search(NOT_PRINTABLE) < 0) return value;
  return value.replace(NOT_PRINTABLE, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

/** As the device SDK escapes an id, which is more than `encodeURIComponent` does. */
const pathSegmentOf = (deviceId: string): string =>
  encodeURIComponent(deviceId).replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);

/** Sends telemetry with the device SDK's HTTPS request, and caches each device's token. */
export class HubClients {
  /** The caller keeps an identity for as long as its device is cached, and makes another for a new key. */
  private readonly endpoints = new WeakMap<HubIdentity, DeviceEndpoint>();

  constructor(
    private readonly pool: HttpsPool,
    private readonly clock: Clock,
  ) {}

  async send(identity: HubIdentity, telemetry: Telemetry): Promise<void> {
    const body = Buffer.from(bodyTextOf(telemetry));
    if (body.length > MAX_TELEMETRY_BYTES) {
      const message = `the telemetry has ${body.length} bytes; a hub takes 256 KB`;
      throw new ConnectorError('message_too_large', message);
    }
    const endpoint = this.endpointOf(identity);
    const headers = [...endpoint.headers, 'IoTHub-MessageId', telemetry.messageId];
    for (const name in telemetry.properties)
      headers.push(
        cached(HEADER_NAMES, name, () => `iothub-app-${name}`),
        percentEncoded(telemetry.properties[name] ?? ''),
      );
    try {
      const answer = await this.pool.request(identity.hub, 'POST', endpoint.path, headers, body);
      if (answer.status >= 300) throw new HttpsError(answer);
    } catch (error) {
      throw deviceFailure(identity, error);
    }
  }

  private endpointOf(identity: HubIdentity): DeviceEndpoint {
    const nowMs = this.clock.now();
    const known = this.endpoints.get(identity);
    if (known && nowMs <= known.renewAtMs) return known;
    const to = `/devices/${pathSegmentOf(identity.deviceId)}/messages/events`;
    const endpoint = {
      renewAtMs: nowMs + RENEW_AFTER_MS,
      path: `${to}?api-version=${HUB_API_VERSION}`,
      headers: [
        'iothub-to',
        to,
        'Authorization',
        deviceToken(identity, nowMs + TOKEN_LIFE_MS),
        ...FIXED_HEADERS,
      ],
    };
    this.endpoints.set(identity, endpoint);
    return endpoint;
  }
}
