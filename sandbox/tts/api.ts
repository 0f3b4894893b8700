import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { leftUnanswered, readBody, sendJson, type Outage } from '../loopback-server';
import { requireRights, type ApiKey, type ApiKeys, type Right } from './access';
import { invalid, messageOf, TtsError } from './errors';
import type { Json, Stack } from './model';
import type { RateLimiter } from './rate-limit';
import { checkId, parseBody, pathsOf } from './wire';

const MAX_BODY_BYTES = 16 * 2 ** 20;

export interface Call {
  /** The ids in the path; empty where the route has none. */
  application: string;
  device: string;
  webhook: string;
  key: ApiKey;
  query: URLSearchParams;
  /** The paths of the query's field mask. */
  mask: string[];
  body: Json;
  response: ServerResponse;
}

export interface Route {
  /** Its counter in `requests`. */
  name: string;
  /** Method and path below /api/v3, such as `GET /applications/{application}`. */
  pattern: string;
  rights?: Right[];
  /** Routes that name the same resource share a rate limit. */
  resource?: string;
  /** Gives the body, or ends the response itself. */
  handle(call: Call): Json | undefined | Promise<Json>;
}

export type RequestCounts = Record<string, number> & { total: number; registry: number };

interface Services {
  stack: Stack;
  keys: ApiKeys;
  limiter: RateLimiter;
  requests: RequestCounts;
}

const isRegistryPath = (path: string): boolean => !path.startsWith('/api/v3/as/');

/** Serves `routes`, and answers 404 to all else. */
export function apiListener(
  routes: Route[],
  { stack, keys, limiter, requests }: Services,
  host: 'cluster' | 'registry',
): RequestListener {
  const matchers = routes.map((route) => {
    requests[route.name] = 0;
    const source = route.pattern.replace(' ', ' /api/v3').replace(/\{(\w+)\}/g, '(?<$1>[^/]+)');
    return { route, regExp: new RegExp(`^${source}$`) };
  });

  function outageOf(path: string): Outage {
    const { outage, registryOutage } = stack.faults;
    if (registryOutage && isRegistryPath(path)) return registryOutage === true ? 'error' : registryOutage;
    return host === 'cluster' && outage;
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { pathname, searchParams: query } = new URL(request.url ?? '/', 'https://127.0.0.1');
    const line = `${request.method ?? ''} ${pathname}`;
    const matcher = matchers.find(({ regExp }) => regExp.test(line));
    requests.total++;
    if (isRegistryPath(pathname)) requests.registry++;
    if (matcher) requests[matcher.route.name] = (requests[matcher.route.name] ?? 0) + 1;

    response.setHeader('Date', new Date(stack.clock.now()).toUTCString());
    const outage = outageOf(pathname);
    if (leftUnanswered(outage, request)) return;
    if (outage) throw new TtsError('unavailable');
    if (!matcher) throw new TtsError('not_found');

    const { route, regExp } = matcher;
    const ids = regExp.exec(line)?.groups ?? {};
    for (const [name, id] of Object.entries(ids)) checkId(id, `${name}_id`);
    const { application = '', device = '', webhook = '' } = ids;
    const key = keys.authenticate(/^bearer (.+)$/i.exec(request.headers.authorization ?? '')?.[1]);
    if (route.rights) requireRights(key, application, route.rights);
    limiter.take(`${route.resource ?? route.name}:app:${key.application}`, (name, value) => {
      response.setHeader(name, value);
    });

    const bytes = await readBody(request, MAX_BODY_BYTES);
    if (!bytes) throw invalid('body', 'request body too large');
    const mask = [...query.getAll('field_mask'), ...query.getAll('field_mask.paths')].flatMap(pathsOf);
    const call = { application, device, webhook, key, query, mask, body: parseBody(bytes), response };
    const body = await route.handle(call);
    if (body) sendJson(response, 200, body);
  }

  return (request, response) => {
    serve(request, response).catch((thrown: unknown) => {
      const error =
        thrown instanceof TtsError ? thrown : new TtsError('internal', { message: messageOf(thrown) });
      sendJson(response, error.status, error.body);
    });
  };
}
