import { NOBODY, rightsOn } from './access';
import type { Call, Route } from './api';
import { invalid } from './errors';
import { idsOf } from './messages';
import { type Device, type Json, type Stack, timestamp } from './model';
import type { Registry } from './registry';
import {
  checkPaths,
  integerOf,
  listOf,
  masked,
  membersOf,
  pathsOf,
  textOf,
  unlessEmpty,
  withoutZeros,
} from './wire';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;
const ALWAYS = ['ids', 'created_at', 'updated_at'];
const APPLICATION_PATHS = [...ALWAYS, 'name', 'description', 'attributes'];
const DEVICE_PATHS = [
  ...APPLICATION_PATHS,
  ...['version_ids', 'locations', 'last_seen_at', 'activated_at', 'serial_number'],
  ...['network_server_address', 'application_server_address', 'join_server_address'],
];

const IGNORED_ORDERS = ['dev_eui', 'join_eui', 'description'];
const SORT_KEYS = new Map<string, (device: Device) => string | number>([
  ['device_id', (device) => device.id],
  ['name', (device) => device.name ?? ''],
  ['created_at', (device) => device.createdAtMs],
  ['last_seen_at', (device) => device.lastSeenAtMs ?? 0],
]);

function inOrder(byId: readonly Device[], order: string): readonly Device[] {
  const field = order.replace(/^-/, '');
  if (order === '' || order === 'device_id' || IGNORED_ORDERS.includes(field)) return byId;
  const keyOf = SORT_KEYS.get(field);
  if (!keyOf) throw invalid('order', 'value must be in the list of sortable fields');
  const sorted = byId.toSorted((a, b) => Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b)));
  return order === field ? sorted : sorted.reverse();
}

interface Wanted {
  mask: string[];
  limit: unknown;
  page: unknown;
  order: string;
  updatedSinceMs?: number;
}

/** The Identity Server's routes. */
export function registryRoutes(stack: Stack, registry: Registry): Route[] {
  function describe(device: Device, mask: string[]): Json {
    const cluster = device.onOtherCluster ? 'other-cluster.invalid' : stack.host.replace(/:\d+$/, '');
    const record = withoutZeros({
      ids: idsOf(device),
      created_at: timestamp(device.createdAtMs),
      updated_at: timestamp(device.updatedAtMs),
      name: device.name,
      attributes: unlessEmpty(device.attributes),
      version_ids: device.versionIds ?? {},
      locations: unlessEmpty(device.locations),
      last_seen_at: device.lastSeenAtMs && timestamp(device.lastSeenAtMs),
      network_server_address: cluster,
      application_server_address: cluster,
    });
    return masked(record, [...ALWAYS, ...mask]);
  }

  async function listDevices({ application, response }: Call, wanted: Wanted): Promise<Json> {
    const { mask, updatedSinceMs } = wanted;
    checkPaths(mask, DEVICE_PATHS);
    const limit = integerOf(wanted.limit, 'limit', MAX_LIMIT) || DEFAULT_LIMIT;
    const page = integerOf(wanted.page, 'page') || 1;
    const all = inOrder(registry.devicesById(application), wanted.order);
    const found = updatedSinceMs ? all.filter(({ updatedAtMs }) => updatedAtMs >= updatedSinceMs) : all;
    const devices = found.slice((page - 1) * limit, page * limit).map((device) => describe(device, mask));
    if (page * limit < found.length) await stack.faults.betweenPages?.({ application, page });
    // The total ignores the filter.
    response.setHeader('X-Total-Count', all.length);
    return withoutZeros({ end_devices: devices });
  }

  function updatedSinceMsOf(filters: unknown): number | undefined {
    const given = listOf(filters, 'filters').map((filter) => membersOf(filter, 'filters').updated_since);
    const text = given.findLast((since) => since !== undefined);
    if (text === undefined) return undefined;
    const sinceMs = Date.parse(textOf(text, 'updated_since'));
    if (sinceMs < stack.clock.now()) return sinceMs;
    throw invalid('updated_since', 'value must be less than now');
  }

  return [
    {
      name: 'listDevices',
      pattern: 'GET /applications/{application}/devices',
      rights: ['DEVICES_READ'],
      request: 'ListEndDevicesRequest',
      handle(call) {
        const { query, mask } = call;
        const paging = { limit: query.get('limit'), page: query.get('page') };
        return listDevices(call, { ...paging, mask, order: query.get('order') ?? '' });
      },
    },
    {
      name: 'filterDevices',
      pattern: 'POST /applications/{application}/devices/filter',
      rights: ['DEVICES_READ'],
      request: 'ListEndDevicesRequest',
      // Both routes are one RPC.
      resource: (application) => `listDevices:app:${application}`,
      handle(call) {
        const { limit, page, order, field_mask, filters } = call.body;
        const updatedSinceMs = updatedSinceMsOf(filters);
        return listDevices(call, {
          limit,
          page,
          mask: pathsOf(field_mask),
          order: textOf(order ?? '', 'order'),
          updatedSinceMs,
        });
      },
    },
    {
      name: 'getDevice',
      pattern: 'GET /applications/{application}/devices/{device}',
      rights: ['DEVICES_READ'],
      request: 'GetEndDeviceRequest',
      handle({ application, device, mask }) {
        checkPaths(mask, DEVICE_PATHS);
        return describe(registry.device(application, device), mask);
      },
    },
    {
      name: 'getApplication',
      pattern: 'GET /applications/{application}',
      rights: ['INFO'],
      handle({ application, mask }) {
        const { name, attributes, createdAtMs } = registry.application(application);
        const record = {
          ids: { application_id: application },
          created_at: timestamp(createdAtMs),
          updated_at: timestamp(createdAtMs),
          name,
          attributes: unlessEmpty(attributes),
        };
        return masked(record, [...ALWAYS, ...checkPaths(mask, APPLICATION_PATHS)]);
      },
    },
    {
      name: 'rights',
      pattern: 'GET /applications/{application}/rights',
      handle: ({ key, application }) => withoutZeros({ rights: rightsOn(key, application) }),
    },
    {
      name: 'authInfo',
      pattern: 'GET /auth_info',
      handle({ key }) {
        if (key === NOBODY) return {};
        const { id, rights, application, expiresAtMs } = key;
        return {
          api_key: {
            api_key: withoutZeros({ id, rights, expires_at: expiresAtMs && timestamp(expiresAtMs) }),
            entity_ids: { application_ids: { application_id: application } },
          },
        };
      },
    },
  ];
}
