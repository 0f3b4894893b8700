import type { ClientRequest } from 'node:http';
import { Agent, request as httpsRequest, type RequestOptions } from 'node:https';
import { cached } from '../lazy';
import { splitHost } from './identity';

/** An instance has about 128 outbound ports for each destination. */
const MAX_SOCKETS = 64;
/** Azure's load balancers forget a connection that is idle for four minutes, without a word. */
const IDLE_MS = 60_000;
export const REQUEST_TIMEOUT_MS = 10_000;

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

  /** It serves one host in one way, so there is no need to name each request's TLS options. */
  override getName(): string {
    return 'host';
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
  rawHeaders: string[];
  body: Buffer;
}

/** Keep-alive connections to the few Azure hosts that the configuration and DPS name. */
export class HttpsPool {
  private readonly agents = new Map<string, Agent>();

  /** `host` may carry a port; give the SDK the host name alone. */
  agentFor(host: string): Agent {
    return cached(this.agents, host, () => new HostAgent(splitHost(host).port));
  }

  /** With its length given, a body leaves in one write with its headers. */
  request(
    host: string,
    method: string,
    path: string,
    given: Record<string, string>,
    body?: Buffer,
  ): Promise<HttpsAnswer> {
    const { hostname } = splitHost(host);
    // As a list, headers skip Node's table of them, and Host is ours to add.
    const headers = ['Host', host];
    for (const name in given) headers.push(name, given[name] ?? '');
    if (body) headers.push('Content-Length', String(body.length));
    const options = { host: hostname, agent: this.agentFor(host), method, path, headers };
    return new Promise((resolve, reject) => {
      httpsRequest(options, (response) => {
        const chunks: Buffer[] = [];
        response.on('data', (chunk: Buffer) => chunks.push(chunk));
        response.on('error', reject);
        response.on('end', () => {
          resolve({
            status: response.statusCode ?? 0,
            rawHeaders: response.rawHeaders,
            body: Buffer.concat(chunks),
          });
        });
      })
        .on('error', reject)
        .end(body);
    });
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
    this.agents.clear();
  }
}
