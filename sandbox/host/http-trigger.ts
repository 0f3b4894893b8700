import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { readBody } from '../loopback-server';
import type { AppFunction } from './core-api';
import { answerEventGrid, EVENT_GRID_PATH } from './event-grid-trigger';
import { type Answer, KEEP_ALIVE_MS, type Relayed, type RequestHead } from './protocol';
import { compileRoute, type Route } from './routes';
import type { Runtime } from './runtime';

interface Request extends RequestHead {
  readBody(): Promise<Buffer | undefined>;
}

/** Serves the HTTP functions, and Event Grid's deliveries, on the connections that the host hands over. */
export class HttpTrigger {
  private readonly routes: Route[] = [];
  private readonly eventGridNames = new Set<string>();
  private readonly server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) => {
    void this.respond(request, response);
  });

  constructor(private readonly runtime: Runtime) {}

  add(target: AppFunction): void {
    this.routes.push(compileRoute(target, this.runtime.hostJson.extensions?.http?.routePrefix ?? 'api'));
    this.routes.sort((a, b) => a.rank.localeCompare(b.rank));
  }

  addEventGrid({ name }: AppFunction): void {
    this.eventGridNames.add(name);
  }

  accept(socket: Socket): void {
    this.server.emit('connection', socket.setNoDelay());
  }

  async serve({ base64, ...head }: Relayed<RequestHead>): Promise<Relayed<Omit<Answer, 'body'>>> {
    const read = (): Promise<Buffer> => Promise.resolve(Buffer.from(base64, 'base64'));
    const { body = '', ...answer } = await this.answer({ ...head, readBody: read });
    return { ...answer, base64: Buffer.from(body).toString('base64') };
  }

  private async respond(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { maxBodyBytes } = this.runtime.settings;
    const request = {
      method: incoming.method,
      url: incoming.url,
      headers: incoming.headers,
      readBody: () => readBody(incoming, maxBodyBytes),
    };
    try {
      const { status, headers = {}, body } = await this.answer(request);
      response.statusCode = status;
      for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
      response.end(body);
    } catch {
      // The client has gone, or its request line makes no URL.
      response.writeHead(400).end();
    }
  }

  private async answer(request: Request): Promise<Answer> {
    const { runtime } = this;
    if (runtime.signal.aborted) return { status: 503 };
    const method = request.method ?? 'GET';
    const url = new URL(`http://${request.headers.host ?? '127.0.0.1'}${request.url ?? '/'}`);

    if (method === 'POST' && url.pathname.toLowerCase() === EVENT_GRID_PATH) {
      return this.admit(request, url, true, (body) => {
        const name = url.searchParams.get('functionName') ?? '';
        if (!this.eventGridNames.has(name)) return Promise.resolve({ status: 404 });
        return answerEventGrid(request.headers, body, (event) =>
          runtime.host.call('deliverEvent', name, event),
        );
      });
    }

    for (const route of this.routes) {
      const params = route.match(method, url.pathname);
      if (!params) continue;
      const { target } = route;
      return this.admit(request, url, target.trigger.authLevel !== 'anonymous', async (body) => {
        const headers = request.headers as Record<string, string>;
        // A chunked body does not reach the worker.
        const bytes = 'content-length' in headers ? body : Buffer.alloc(0);
        const data = { http: { method, url: url.href, headers, params, body: { bytes } } };
        const { error, returnValue } = await runtime.invoke(target, { data });
        const http = returnValue?.http;
        if (!http) return { status: error === undefined ? 204 : 500 };
        return { status: Number(http.statusCode), headers: http.headers, body: http.body?.bytes };
      });
    }
    return { status: 404 };
  }

  private async admit(
    request: Request,
    url: URL,
    needsKey: boolean,
    serve: (body: Buffer) => Promise<Answer>,
  ): Promise<Answer> {
    const { functionKey, maxBodyBytes } = this.runtime.settings;
    if (needsKey && (request.headers['x-functions-key'] ?? url.searchParams.get('code')) !== functionKey) {
      return { status: 401 };
    }
    const body = await request.readBody();
    return body ? serve(body) : { status: 500, body: `The request body is over ${maxBodyBytes} bytes.` };
  }
}
