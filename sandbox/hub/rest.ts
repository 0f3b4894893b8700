import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { listenOnLoopback, type Listener } from './listener';
import { Refusal } from './refusal';
import { decode } from './sas';
import type { Outage } from './settings';

const MAX_BODY_BYTES = 1024 * 1024;
const IDLE_MS = 240_000;

export interface ServerTls {
  cert: string;
  key: string;
}

export interface Call {
  /** The decoded path segments that the route marks with `*`. */
  params: string[];
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** Names and values in turn, in the sender's letter case. */
  rawHeaders: string[];
  body: Buffer;
}

export interface Answer {
  status: number;
  headers?: Record<string, string>;
  /** Sent as JSON unless it is a Buffer. */
  body?: unknown;
}

type Handler = (call: Call) => Answer | Promise<Answer>;

/** Keyed by method and path, such as `GET /devices/*`. */
export type Routes = Record<string, Handler>;

export interface RestOptions {
  tls: ServerTls;
  port: number | undefined;
  routes: Routes;
  outage(): Outage;
  latencyMs?(): number;
  refuse(refusal: Refusal): Answer;
}

export interface RestServer extends Listener {
  /** The sockets that are open now will never be answered again. */
  freeze(): void;
}

export const ok = (body: unknown): Answer => ({ status: 200, body });
export const NO_CONTENT: Answer = { status: 204 };

export const unquote = (etag: string): string => etag.replace(/^(W\/)?"|"$/g, '');

export function checkEtag(ifMatch: string | undefined, etag: string): void {
  if (ifMatch !== undefined && !['*', etag].includes(unquote(ifMatch))) {
    throw new Refusal('PreconditionFailed', 'The ETag does not match');
  }
}

function router(routes: Routes): (request: IncomingMessage, body: Buffer) => ReturnType<Handler> {
  const table = Object.entries(routes).map(([route, handle]) => ({
    pattern: new RegExp(`^${route.replaceAll('*', '([^/]+)')}/?$`, 'i'),
    handle,
  }));
  return ({ method = '', url = '', headers, rawHeaders }, body) => {
    const [path = '', search] = url.split('?');
    const query = new URLSearchParams(search);
    if (!query.get('api-version')) throw new Refusal('ArgumentInvalid', 'api-version is missing');
    for (const { pattern, handle } of table) {
      const match = pattern.exec(`${method} ${path}`);
      if (match) return handle({ params: match.slice(1).map(decode), query, headers, rawHeaders, body });
    }
    throw new Refusal('NotFound', 'No such route');
  };
}

function readBody(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= MAX_BODY_BYTES) chunks.push(chunk);
    });
    request.on('error', reject).on('end', () => {
      if (bytes <= MAX_BODY_BYTES) resolve(Buffer.concat(chunks));
      else reject(new Refusal('MessageTooLarge', 'The request is too large'));
    });
  });
}

function write(response: ServerResponse, { status, headers, body }: Answer): void {
  if (body === undefined || Buffer.isBuffer(body)) {
    response.writeHead(status, headers).end(body);
  } else {
    response.writeHead(status, { 'Content-Type': 'application/json; charset=utf-8', ...headers });
    response.end(JSON.stringify(body));
  }
}

export async function serveRest(options: RestOptions): Promise<RestServer> {
  const route = router(options.routes);
  const used = new Set<Socket>();
  const frozen = new WeakSet<Socket>();

  async function answer(request: IncomingMessage): Promise<Answer | undefined> {
    const body = await readBody(request);
    const outage = options.outage();
    if (outage === 'hang' || frozen.has(request.socket)) return undefined;
    if (outage === 'reset') return void request.socket.destroy();
    const latencyMs = options.latencyMs?.() ?? 0;
    if (latencyMs > 0) await sleep(latencyMs, undefined, { ref: false });
    if (outage === 'error') throw new Refusal('ServiceUnavailable', 'The service is unavailable');
    return route(request, body);
  }

  const { cert, key } = options.tls;
  const server = createServer({ cert, key }, (request, response) => {
    void answer(request)
      .catch((error: unknown) => options.refuse(Refusal.from(error)))
      .then((result) => {
        if (result && !frozen.has(request.socket)) write(response, result);
      });
  });
  server.keepAliveTimeout = IDLE_MS;
  server.on('secureConnection', (socket) => {
    used.add(socket);
    socket.once('close', () => used.delete(socket));
  });
  return {
    ...(await listenOnLoopback(server, options.port)),
    freeze: () => used.forEach((socket) => frozen.add(socket)),
  };
}
