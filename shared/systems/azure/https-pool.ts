import type { Pool } from 'undici';
import { cached } from '../../helpers/cache';
import { lazy } from '../../helpers/lazy';

/** An instance has about 128 outbound ports for each destination. */
const MAX_SOCKETS = 64;
/** Azure's load balancers silently drop a connection that is idle for four minutes. */
const IDLE_MS = 60_000;
export const REQUEST_TIMEOUT_MS = 10_000;
export const POOL_OPTIONS = {
  connections: MAX_SOCKETS,
  keepAliveTimeout: IDLE_MS,
  keepAliveMaxTimeout: IDLE_MS,
};

export type HttpMethod = 'GET' | 'PUT' | 'POST' | 'PATCH' | 'DELETE';

export interface HttpsAnswer {
  status: number;
  /** Names and values in turn, spelt as sent. */
  rawHeaders: Buffer[];
  body: Buffer;
}

/** `name` is in lower case. */
export function headerOf({ rawHeaders }: HttpsAnswer, name: string): string | undefined {
  const at = rawHeaders.findIndex((each, index) => index % 2 === 0 && String(each).toLowerCase() === name);
  return at < 0 ? undefined : String(rawHeaders[at + 1]);
}

/** undici takes a third less processor time for a request than Node's own client. */
const loadPoolClass = lazy(async () => (await import('undici')).Pool);

/** Keep-alive connections to the few Azure hosts that the configuration and DPS name. */
export class HttpsPool {
  private readonly pools = new Map<string, Pool>();

  async load(): Promise<void> {
    await loadPoolClass();
  }

  /**
   * Resolves whatever the status. `host` may carry a port, and `headers` may be names and values in turn.
   * The deadline includes the wait for a socket.
   */
  request(
    host: string,
    method: HttpMethod,
    path: string,
    headers: Record<string, string> | string[],
    body?: Buffer | string,
    timeoutMs = REQUEST_TIMEOUT_MS,
  ): Promise<HttpsAnswer> {
    const pool = this.pools.get(host);
    if (!pool) return this.open(host).then(() => this.request(host, method, path, headers, body, timeoutMs));
    return new Promise((resolve, reject) => {
      let timedOut: Error | undefined;
      let abort: ((error: Error) => void) | undefined;
      const timer = setTimeout(() => {
        reject((timedOut = new Error(`no answer in ${timeoutMs} ms`)));
        abort?.(timedOut);
      }, timeoutMs);
      const chunks: Buffer[] = [];
      let status = 0;
      let rawHeaders: Buffer[] = [];
      pool.dispatch(
        { method, path, headers, body },
        {
          // A request that ran out of time while it waited for a socket is not sent.
          onConnect: (cancel) => (timedOut ? cancel(timedOut) : (abort = cancel)),
          onHeaders(statusCode, received) {
            status = statusCode;
            rawHeaders = received;
            return true;
          },
          onData: (chunk) => chunks.push(chunk) > 0,
          onComplete() {
            clearTimeout(timer);
            resolve({ status, rawHeaders, body: Buffer.concat(chunks) });
          },
          onError(error) {
            clearTimeout(timer);
            reject(error);
          },
        },
      );
    });
  }

  close(): void {
    for (const pool of this.pools.values()) void pool.destroy();
    this.pools.clear();
  }

  private async open(host: string): Promise<void> {
    const PoolClass = await loadPoolClass();
    cached(this.pools, host, () => new PoolClass(`https://${host}`, POOL_OPTIONS));
  }
}
