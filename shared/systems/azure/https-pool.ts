import type { ClientRequest } from 'node:http';
import { Agent, type RequestOptions } from 'node:https';
import type { Pool } from 'undici';
import { cached, lazy } from '../../helpers/lazy';
import { splitHost } from './identity';

/** An instance has about 128 outbound ports for each destination. */
const MAX_SOCKETS = 64;
/** Azure's load balancers forget a connection that is idle for four minutes, without a word. */
const IDLE_MS = 60_000;
export const REQUEST_TIMEOUT_MS = 10_000;
export const POOL_OPTIONS = {
  connections: MAX_SOCKETS,
  keepAliveTimeout: IDLE_MS,
  keepAliveMaxTimeout: IDLE_MS,
};

declare module 'node:http' {
  interface Agent {
    addRequest(request: ClientRequest, options: RequestOptions): void;
  }
}

/** The IoT SDKs can neither name a port nor end a request that hangs, so the agent does both. */
class HostAgent extends Agent {
  constructor(readonly defaultPort: number) {
    super({ keepAlive: true, maxSockets: MAX_SOCKETS, timeout: IDLE_MS });
  }

  override addRequest(request: ClientRequest, options: RequestOptions): void {
    const timer = setTimeout(() => {
      request.destroy(new Error(`no answer in ${REQUEST_TIMEOUT_MS} ms`));
    }, REQUEST_TIMEOUT_MS).unref();
    request.once('close', () => clearTimeout(timer));
    super.addRequest(request, options);
  }
}

export interface HttpsAnswer {
  status: number;
  /** Names and values in turn, spelt as sent. */
  rawHeaders: Buffer[];
  body: Buffer;
}

const loadPool = lazy(async () => (await import('./undici-pool')).Pool);

/** Keep-alive connections to the few Azure hosts that the configuration and DPS name. */
export class HttpsPool {
  private readonly agents = new Map<string, Agent>();
  private readonly pools = new Map<string, Pool>();

  async load(): Promise<void> {
    await loadPool();
  }

  /** For the SDKs' occasional calls. `host` may carry a port; give the SDK the host name alone. */
  agentFor(host: string): Agent {
    return cached(this.agents, host, () => new HostAgent(splitHost(host).port));
  }

  /** For devices' own calls, which are many: undici takes much less processor time than Node's client. */
  async request(
    host: string,
    method: 'GET' | 'POST' | 'DELETE',
    path: string,
    headers: Record<string, string>,
    body?: Buffer,
  ): Promise<HttpsAnswer> {
    const pool = this.pools.get(host) ?? (await this.open(host));
    return new Promise((resolve, reject) => {
      let late: Error | undefined;
      let abort: ((error: Error) => void) | undefined;
      const timer = setTimeout(() => {
        reject((late = new Error(`no answer in ${REQUEST_TIMEOUT_MS} ms`)));
        abort?.(late);
      }, REQUEST_TIMEOUT_MS);
      const chunks: Buffer[] = [];
      let status = 0;
      let rawHeaders: Buffer[] = [];
      pool.dispatch(
        { method, path, headers, body },
        {
          // One that ran out of time while it waited for a socket is not sent.
          onConnect: (cancel) => (late ? cancel(late) : (abort = cancel)),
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
    for (const agent of this.agents.values()) agent.destroy();
    for (const pool of this.pools.values()) void pool.destroy();
    this.agents.clear();
    this.pools.clear();
  }

  private async open(host: string): Promise<Pool> {
    const PoolClass = await loadPool();
    return cached(this.pools, host, () => new PoolClass(`https://${host}`, POOL_OPTIONS));
  }
}
