import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { leftUnanswered, type Outage, readBody } from '../loopback-server';
import { type Listener, listenWithFaults } from './listener';
import { Refusal, type RefusalName } from './refusal';
import { decode } from './sas';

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
  socket: Socket;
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
  refusal?(): RefusalName | undefined;
  refuse(refusal: Refusal): Answer;
}

export const ok = (body: unknown): Answer => ({ status: 200, body });
export const NO_CONTENT: Answer = { status: 204 };

const unquote = (etag: string): string => etag.replace(/^(W\/)?"|"$/g, '');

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
  return ({ method = '', url = '', headers, rawHeaders, socket }, body) => {
    const [path = '', search] = url.split('?');
    const query = new URLSearchParams(search);
    if (!query.get('api-version')) throw new Refusal('ArgumentInvalid', 'api-version is missing');
    for (const { pattern, handle } of table) {
      const match = pattern.exec(`${method} ${path}`);
      if (match)
        return handle({ params: match.slice(1).map(decode), query, headers, rawHeaders, body, socket });
    }
    throw new Refusal('NotFound', 'No such route');
  };
}

function write(response: ServerResponse, { status, headers, body }: Answer): void {
  if (body === undefined || Buffer.isBuffer(body)) {
    response.writeHead(status, headers).end(body);
  } else {
    response.writeHead(status, { 'Content-Type': 'application/json; charset=utf-8', ...headers });
    response.end(JSON.stringify(body));
  }
}

export async function serveRest(options: RestOptions): Promise<Listener> {
  const route = router(options.routes);

  async function answer(request: IncomingMessage): Promise<Answer | undefined> {
    const outage = listener.isFrozen(request.socket) ? 'hang' : options.outage();
    if (leftUnanswered(outage, request)) return undefined;
    const body = await readBody(request, MAX_BODY_BYTES);
    const latencyMs = options.latencyMs?.() ?? 0;
    if (latencyMs > 0) await sleep(latencyMs, undefined, { ref: false });
    if (outage) throw new Refusal('ServiceUnavailable', 'The service is unavailable');
    const refusal = options.refusal?.();
    if (refusal) throw new Refusal(refusal, 'The request was not carried out');
    if (!body) throw new Refusal('MessageTooLarge', 'The request is too large');
    return route(request, body);
  }

  const { cert, key } = options.tls;
  const server = createServer({ cert, key }, (request, response) => {
    void answer(request)
      .catch((error: unknown) => options.refuse(Refusal.from(error)))
      .then((result) => {
        if (result && !listener.isFrozen(request.socket)) write(response, result);
      });
  });
  server.keepAliveTimeout = IDLE_MS;
  const listener = await listenWithFaults(server, options.port);
  return listener;
}
