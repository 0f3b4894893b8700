import type { Call, RequestCounts, Route } from './api';
import { invalid, TtsError } from './errors';
import type { Json, Stack } from './model';
import type { Registry } from './registry';
import { hasStorage, nanosecondsOf, type Selection, type StoredUplinks } from './stored-uplinks';
import { integerOf, unlessEmpty, withoutZeros } from './wire';

const SCOPES = ['/as/applications/{application}', '/as/applications/{application}/devices/{device}'];

function timeIn(query: URLSearchParams, name: string): bigint | undefined {
  const timeNs = nanosecondsOf(query.get(name));
  if (query.has(name) && timeNs === undefined) throw invalid(name, 'value must be a timestamp');
  return timeNs;
}

/** Reading the Storage Integration. `requests.storedUplinks` counts the messages that were handed out. */
export function storageRoutes(
  stack: Stack,
  registry: Registry,
  stored: StoredUplinks,
  requests: RequestCounts,
): Route[] {
  requests.storedUplinks = 0;

  function selectionOf({ application, device }: Call, query: URLSearchParams): Selection {
    if (!hasStorage(stack, registry.application(application))) throw new TtsError('no_route');
    if (device) registry.clusterDevice(application, device);
    return {
      device: device || undefined,
      afterNs: timeIn(query, 'after'),
      beforeNs: timeIn(query, 'before'),
    };
  }

  function count(call: Call): Json {
    const counts = new Map<string, number>();
    for (const { device } of stored.select(call.application, selectionOf(call, call.query)))
      counts.set(device, (counts.get(device) ?? 0) + 1);
    return withoutZeros({ count: unlessEmpty(Object.fromEntries(counts)) });
  }

  function read(call: Call): undefined {
    const { pageSize, continuationTokens } = stack.options.storage;
    const token = call.query.get('continuation_token');
    const query = token ? new URLSearchParams(Buffer.from(token, 'base64').toString()) : call.query;
    const all = stored.select(call.application, selectionOf(call, query));
    // The order without a parameter is not documented, so it is the awkward one.
    if (query.get('order') !== 'received_at') all.reverse();
    const cursor = token ? Number(query.get('cursor')) : 0;
    const byRowId = continuationTokens === 'rowId';
    const rest = byRowId ? all.filter(({ rowId }) => rowId > cursor) : all.slice(cursor);
    const limit = integerOf(query.get('limit') ?? undefined, 'limit') || Infinity;
    const page = rest.slice(0, Math.min(pageSize, limit));
    query.set('cursor', String(byRowId ? page.at(-1)?.rowId : cursor + page.length));
    if (continuationTokens && page.length > 0)
      call.response.setHeader('X-Continuation-Token', btoa(String(query)));

    const breaks = stack.faults.breakNextStreams > 0;
    if (breaks) stack.faults.breakNextStreams--;
    const lines = page
      .slice(0, breaks ? page.length >> 1 : undefined)
      .map(({ text }) => `{"result":${text}}`);
    requests.storedUplinks = (requests.storedUplinks ?? 0) + lines.length;
    if (breaks) lines.push(JSON.stringify({ error: new TtsError('unavailable').body(true) }));
    call.response.writeHead(200, { 'Content-Type': 'text/event-stream' });
    call.response.end(lines.map((line) => `${line}\n\n`).join(''));
  }

  return SCOPES.flatMap((scope): Route[] => {
    const pattern = `GET ${scope}/packages/storage/uplink_message`;
    return [
      { name: 'readStored', pattern, rights: ['TRAFFIC_READ'], handle: read },
      { name: 'countStored', pattern: `${pattern}/count`, rights: ['TRAFFIC_READ'], handle: count },
    ];
  });
}
