import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { leftUnanswered, type Outage, readBody, sendJson } from '../loopback-server';
import { type ApiKey, type ApiKeys, NOBODY, requireRights, type Right } from './access';
import { embedded, foundIn, invalid, messageOf, TtsError } from './errors';
import { isHosted, type Json, type Stack } from './model';
import type { RateLimiter } from './rate-limit';
import type { Registry } from './registry';
import { checkId, parseBody, pathsOf } from './wire';

const MAX_BODY_BYTES = 16 * 2 ** 20;

export interface Call {
  /** The ids in the path; empty where the route has none. */
  application: string;
  device: string;
  webhook: string;
  port: string;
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
  /** The type of its request, as a validation error names it. */
  request?: string;
  /** What its rate limit counts; the application's calls of this route unless given. */
  resource?: (application: string, device: string) => string;
  /** Gives the body, or ends the response itself. */
  handle(call: Call): Json | undefined | Promise<Json>;
}

export type RequestCounts = Record<string, number> & { total: number; registry: number };

interface Services {
  stack: Stack;
  keys: ApiKeys;
  limiter: RateLimiter;
  registry: Registry;
  requests: RequestCounts;
}

const isRegistryPath = (path: string): boolean => !path.startsWith('/api/v3/as/');

type PathIds = Partial<Record<string, string>>;

function checkIds({ application, device, webhook }: PathIds): void {
  const check = (id: string | undefined, name: string, field: string, type: string): void => {
    if (id !== undefined) embedded(field, type, () => checkId(id, name));
  };
  check(application, 'application_id', 'application_ids', 'ApplicationIdentifiers');
  check(device, 'device_id', 'end_device_ids', 'EndDeviceIdentifiers');
  check(webhook, 'webhook_id', 'ids', 'ApplicationWebhookIdentifiers');
}

/** Serves `routes`, and answers 404 to all else. */
export function apiListener(
  routes: Route[],
  { stack, keys, limiter, registry, requests }: Services,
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

    const route = matcher?.route;
    const ids: PathIds = matcher?.regExp.exec(line)?.groups ?? {};
    try {
      if (outage) throw new TtsError('unavailable');
      if (!route) throw new TtsError('no_route');
      const call = await admit(route, ids, query, request, response);
      await stack.faults.beforeCall?.(route.name);
      const body = await route.handle(call);
      await stack.faults.beforeAnswer?.(route.name);
      if (body) sendJson(response, 200, body);
    } catch (thrown) {
      if (!(thrown instanceof TtsError)) throw thrown;
      const error = route?.request ? foundIn(route.request, thrown) : thrown;
      sendJson(response, error.status, error.body(isHosted(stack, registry.find(ids.application ?? ''))));
    }
  }

  /** Checks the ids, the key and the rate, and reads the request. */
  async function admit(
    route: Route,
    ids: PathIds,
    query: URLSearchParams,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<Call> {
    checkIds(ids);
    const { application = '', device = '', webhook = '', port = '' } = ids;
    const token = /^bearer (.+)$/i.exec(request.headers.authorization ?? '')?.[1];
    const key = token === undefined ? NOBODY : keys.authenticate(token);
    if (route.rights) requireRights(key, application, route.rights);
    const resource = route.resource?.(application, device) ?? `${route.name}:app:${key.application}`;
    limiter.take(resource, (name, value) => {
      response.setHeader(name, value);
    });

    const bytes = await readBody(request, MAX_BODY_BYTES);
    if (!bytes) throw invalid('body', 'request body too large');
    const mask = [...query.getAll('field_mask'), ...query.getAll('field_mask.paths')].flatMap(pathsOf);
    return { application, device, webhook, port, key, query, mask, body: parseBody(bytes), response };
  }

  return (request, response) => {
    serve(request, response).catch((thrown: unknown) => {
      const error = new TtsError('internal', { message: messageOf(thrown) });
      sendJson(response, error.status, error.body(isHosted(stack, undefined)));
    });
  };
}
