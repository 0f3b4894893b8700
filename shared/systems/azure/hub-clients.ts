import { type AuthenticationProvider, AuthenticationType, type TransportConfig } from 'azure-iot-common';
import { getUserAgentString, Message } from 'azure-iot-device';
import { Http } from 'azure-iot-device-http/dist/http';
import { LRUCache } from 'lru-cache';
import { ConnectorError } from '../../helpers/errors';
import { upTo } from '../../helpers/lazy';
import { type Clock, HOUR_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { HttpsAnswer, HttpsPool } from './https-pool';
import { hubFailure, saidBy } from './hub-errors';
import { deviceToken, type HubIdentity, splitHost } from './identity';
import { bodyTextOf, type Telemetry } from './telemetry';

const MAX_TELEMETRY_BYTES = 256 * 1024;
const RENEW_BEFORE_MS = 15 * MINUTE_MS;

/** Signs on demand. The SDK's own provider keeps a timer for each device. */
class Tokens implements AuthenticationProvider {
  readonly type = AuthenticationType.Token;
  private credentials?: TransportConfig;
  private expiresAtMs = 0;

  constructor(
    readonly identity: HubIdentity,
    private readonly clock: Clock,
  ) {}

  getDeviceCredentials(callback: (error?: Error, credentials?: TransportConfig) => void): void;
  getDeviceCredentials(): Promise<TransportConfig>;
  getDeviceCredentials(callback?: (error?: Error, credentials?: TransportConfig) => void): unknown {
    const nowMs = this.clock.now();
    if (!this.credentials || nowMs > this.expiresAtMs - RENEW_BEFORE_MS) {
      const { hub, deviceId } = this.identity;
      this.expiresAtMs = nowMs + HOUR_MS;
      const sharedAccessSignature = deviceToken(this.identity, this.expiresAtMs);
      this.credentials = { host: splitHost(hub).hostname, deviceId, sharedAccessSignature };
    }
    if (!callback) return Promise.resolve(this.credentials);
    callback(undefined, this.credentials);
    return undefined;
  }
}

/** A property travels as a header, which takes printable ASCII only. */
const NOT_PRINTABLE = /[^ -~]+/g;

function percentEncoded(value: string): string {
  if (value.search(NOT_PRINTABLE) < 0) return value;
  return value.replace(NOT_PRINTABLE, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

function messageOf(telemetry: Telemetry): Message {
  const { messageId, properties } = telemetry;
  const bytes = Buffer.from(bodyTextOf(telemetry));
  if (bytes.length > MAX_TELEMETRY_BYTES) {
    throw new ConnectorError(
      'message_too_large',
      `the telemetry has ${bytes.length} bytes; a hub takes 256 KB`,
    );
  }
  const message = new Message(bytes);
  message.messageId = messageId;
  message.contentType = 'application/json';
  message.contentEncoding = 'utf-8';
  for (const [name, value] of Object.entries(properties)) message.properties.add(name, percentEncoded(value));
  return message;
}

type Done = (error: unknown, body?: string, response?: { statusCode: number; headers?: object }) => void;

/** Stands in for the SDK's own HTTP layer, which has no deadline and sends each body in chunks. */
class PooledHttp {
  constructor(
    private readonly pool: HttpsPool,
    private readonly hub: string,
  ) {}

  buildRequest(
    method: 'POST',
    path: string,
    headers: Record<string, string>,
    _host: string,
    _x509: unknown,
    done: Done,
  ): { write(bytes: Buffer): void; end(): void } {
    let body: Buffer | undefined;
    const answered = (answer: HttpsAnswer): void => {
      const { status: statusCode } = answer;
      if (statusCode < 300) done(undefined, '', { statusCode });
      else {
        const headers = { 'iothub-errorcode': saidBy(answer).label };
        done(new Error(`status ${statusCode}`), answer.body.toString(), { statusCode, headers });
      }
    };
    return {
      write: (bytes) => (body = bytes),
      end: () => void this.pool.request(this.hub, method, path, headers, body).then(answered, done),
    };
  }
}

/**
 * The SDK's transport for each warm device, without its `Client`, which would add only retries. They hold no socket or
 * timer, so dropping one needs no closing.
 */
export class HubClients {
  private readonly clients: LRUCache<string, { client: Http; tokens: Tokens }>;
  /** The SDK starts a process to learn the platform, once for each client that asks before the first answer. */
  private readonly userAgent: Promise<unknown> = getUserAgentString();

  constructor(
    private readonly pool: HttpsPool,
    private readonly clock: Clock,
    tuning: { cachedDevices: number; cacheIdleSeconds: number },
  ) {
    this.clients = new LRUCache({
      ...upTo(tuning.cachedDevices),
      ttl: tuning.cacheIdleSeconds * SECOND_MS,
      ttlResolution: 0,
      updateAgeOnGet: true,
      perf: clock,
    });
  }

  async send(identity: HubIdentity, telemetry: Telemetry): Promise<void> {
    const message = messageOf(telemetry);
    await this.userAgent;
    return new Promise((resolve, reject) => {
      this.clientOf(identity).sendEvent(message, (error) =>
        error ? reject(hubFailure(identity, error)) : resolve(),
      );
    });
  }

  dropIdle(): void {
    this.clients.purgeStale();
  }

  private clientOf(identity: HubIdentity): Http {
    const name = `${identity.hub}/${identity.deviceId}`;
    const warm = this.clients.get(name);
    if (warm?.tokens.identity.key === identity.key) return warm.client;
    const tokens = new Tokens(identity, this.clock);
    const client = new Http(tokens, new PooledHttp(this.pool, identity.hub));
    this.clients.set(name, { client, tokens });
    return client;
  }
}
