import type { Right } from './access';
import type { Call, Route } from './api';
import { embedded, invalid, TtsError } from './errors';
import { type Application, type Json, MESSAGE_TYPES, type Stack, timestamp, type Webhook } from './model';
import type { Registry } from './registry';
import {
  checkId,
  checkPaths,
  flagOf,
  masked,
  membersOf,
  pathsOf,
  rootOf,
  textOf,
  unlessEmpty,
  withoutZeros,
} from './wire';

const MAX_HEADERS = 50;
const ALWAYS = ['ids', 'created_at', 'updated_at', 'base_url', 'format'];
const WRITE_RIGHTS: Right[] = ['SETTINGS_BASIC', 'TRAFFIC_READ', 'TRAFFIC_DOWN_WRITE'];
const MESSAGE_ROOTS = ['end_device_ids', 'correlation_ids', 'received_at', 'simulated', 'up'];

function headersOf(value: unknown): Json | undefined {
  membersOf(value, 'headers');
  const headers = Object.entries(value as Json);
  if (headers.length > MAX_HEADERS) throw invalid('headers', `at most ${MAX_HEADERS} pairs`);
  return unlessEmpty(
    Object.fromEntries(
      headers.map(([name, text]) => [textOf(name, 'headers', 64), textOf(text, 'headers', 4096)]),
    ),
  );
}

const typeMemberOf = (value: unknown): Json =>
  withoutZeros({ path: textOf(membersOf(value, 'message').path ?? '', 'path', 64) });

/** How each member that can be written is checked. */
const READERS = new Map<string, (value: unknown) => unknown>([
  ['base_url', (value) => textOf(value, 'base_url')],
  ['format', (value) => textOf(value, 'format', 20)],
  ['headers', headersOf],
  ['downlink_api_key', (value) => textOf(value, 'downlink_api_key', 128) || undefined],
  ['field_mask', (value) => withoutZeros({ paths: checkPaths(pathsOf(value), MESSAGE_ROOTS) })],
  ['paused', (value) => flagOf(value, 'paused') || undefined],
  ['health_status', (value) => membersOf(value, 'health_status')],
  ['template_ids', (value) => value],
  ['template_fields', (value) => value],
  ...MESSAGE_TYPES.map((type) => [type, typeMemberOf] as const),
]);
const PATHS = [...ALWAYS, ...READERS.keys()];

/** Creates or updates. Only the members that `paths` names are written; one with no value is cleared. */
export function writeWebhook(
  application: Application,
  id: string,
  { members, paths, atMs }: { members: Json; paths: string[]; atMs: number },
): Webhook {
  checkId(id, 'webhook_id');
  const changes: Json = { updated_at: timestamp(atMs) };
  for (const name of checkPaths(paths, PATHS).map(rootOf)) {
    const read = READERS.get(name);
    if (read) changes[name] = members[name] === undefined ? undefined : read(members[name]);
  }
  const hook = application.webhooks.get(id) ?? {
    ids: { application_ids: { application_id: application.id }, webhook_id: id },
    created_at: timestamp(atMs),
  };
  const { base_url, format }: Json = { ...hook, ...changes };
  if (typeof base_url !== 'string' || !URL.canParse(base_url)) {
    throw invalid('base_url', 'value must be absolute');
  }
  if (format !== 'json') throw invalid('format', 'the simulated TTS has only the format json');
  const written = Object.assign(hook, changes) as Webhook;
  application.webhooks.set(id, written);
  return written;
}

export function webhookOf(registry: Registry, { application, webhook }: Call): Webhook {
  const hook = registry.application(application).webhooks.get(webhook);
  if (!hook) throw new TtsError('not_found');
  return hook;
}

export function webhookRoutes(stack: Stack, registry: Registry): Route[] {
  const describe = (hook: Webhook, paths: string[]): Json => masked(hook, [...ALWAYS, ...paths]);

  function set({ application, webhook, body }: Call): Json {
    const members = membersOf(body.webhook, 'webhook');
    const id = webhook || textOf(membersOf(members.ids, 'ids').webhook_id, 'webhook_id');
    const paths = pathsOf(body.field_mask);
    const change = { members, paths, atMs: stack.clock.now() };
    const write = (): Webhook => writeWebhook(registry.application(application), id, change);
    return describe(embedded('webhook', 'ApplicationWebhook', write), paths);
  }

  const setting = {
    name: 'setWebhook',
    rights: WRITE_RIGHTS,
    request: 'SetApplicationWebhookRequest',
    handle: set,
  };

  return [
    { ...setting, pattern: 'POST /as/webhooks/{application}' },
    { ...setting, pattern: 'PUT /as/webhooks/{application}/{webhook}' },
    {
      name: 'getWebhook',
      pattern: 'GET /as/webhooks/{application}/{webhook}',
      rights: ['TRAFFIC_READ'],
      handle: (call) => describe(webhookOf(registry, call), checkPaths(call.mask, PATHS)),
    },
    {
      name: 'listWebhooks',
      pattern: 'GET /as/webhooks/{application}',
      rights: ['TRAFFIC_READ'],
      handle({ application, mask, response }) {
        checkPaths(mask, PATHS);
        const hooks = [...registry.application(application).webhooks.values()];
        response.setHeader('X-Total-Count', hooks.length);
        return withoutZeros({ webhooks: hooks.map((hook) => describe(hook, mask)) });
      },
    },
    {
      name: 'deleteWebhook',
      pattern: 'DELETE /as/webhooks/{application}/{webhook}',
      rights: WRITE_RIGHTS,
      handle(call) {
        registry.application(call.application).webhooks.delete(webhookOf(registry, call).ids.webhook_id);
        return {};
      },
    },
  ];
}
