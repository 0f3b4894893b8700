import { memberOf } from '../../helpers/errors';
import { applicationPath, type TtsApi } from './api';
import { DOWNLINK_EVENTS } from './message';

export const DOWNLINK_TYPES = DOWNLINK_EVENTS.map((event) => `downlink_${event}` as const);

/** The message types that the connector reads. */
export const USED_TYPES = ['uplink_message', 'join_accept', 'location_solved', ...DOWNLINK_TYPES] as const;

export const MESSAGE_TYPES = [
  ...USED_TYPES,
  'uplink_normalized',
  'downlink_queue_invalidated',
  'service_data',
] as const;

export type MessageType = (typeof MESSAGE_TYPES)[number];

/** In TTS's words. A message type is on when its member is there. */
export interface WebhookMembers extends Partial<Record<MessageType, { path?: string }>> {
  base_url?: string;
  format?: string;
  headers?: Record<string, string>;
  field_mask?: { paths?: string[] };
  paused?: boolean;
  health_status?: {
    unhealthy?: {
      failed_attempts?: string;
      last_failed_attempt_at?: string;
      last_failed_attempt_details?: { attributes?: { status_code?: number } };
    };
  };
}

export interface TtsWebhook extends WebhookMembers {
  ids: { webhook_id: string };
}

const READ_MASK = ['headers', 'field_mask', 'paused', 'health_status', ...MESSAGE_TYPES].join(',');

const pathOf = (api: TtsApi): string =>
  applicationPath(api.application.id).replace('/applications', '/as/webhooks');

export async function listWebhooks(api: TtsApi): Promise<TtsWebhook[]> {
  const { body } = await api.call({
    host: 'cluster',
    path: `${pathOf(api)}?field_mask=${READ_MASK}`,
    right: 'RIGHT_APPLICATION_TRAFFIC_READ',
  });
  return Array.isArray(body.webhooks) ? (body.webhooks as unknown as TtsWebhook[]) : [];
}

/** Creates or updates. Only the members in `changes` are written, and one that is `undefined` is cleared. */
export async function writeWebhook(api: TtsApi, id: string, changes: WebhookMembers): Promise<void> {
  const ids = { application_ids: { application_id: api.application.id }, webhook_id: id };
  await api.call({
    method: 'PUT',
    host: 'cluster',
    path: `${pathOf(api)}/${encodeURIComponent(id)}`,
    body: { webhook: { ids, ...changes }, field_mask: { paths: Object.keys(changes) } },
    right: 'RIGHT_APPLICATION_SETTINGS_BASIC, _TRAFFIC_READ or _TRAFFIC_DOWN_WRITE',
  });
}

/** How many failures in a row make TTS suspend a webhook. */
export async function readSuspensionThreshold(api: TtsApi): Promise<number> {
  const { body } = await api.call({
    host: 'cluster',
    path: '/as/configuration',
    right: 'RIGHT_APPLICATION_INFO',
  });
  return (
    Number(memberOf(memberOf(body.configuration, 'webhooks'), 'unhealthy_attempts_threshold')) || Infinity
  );
}

/** Where TTS posts a type. A path is a reference below the base URL, and so loses the base's query. */
export function targetOf(webhook: WebhookMembers, type: MessageType): URL | undefined {
  const { base_url: baseUrl = '', [type]: member } = webhook;
  if (!member || !URL.canParse(baseUrl)) return undefined;
  const base = new URL(baseUrl);
  const path = member.path ?? '';
  if (/^[^?]/.test(path)) base.pathname = base.pathname.replace(/\/?$/, '/');
  const reference = path.replace(/^\/+/, '');
  return URL.canParse(reference, base.href) ? new URL(reference, base) : undefined;
}

export function headerOf({ headers = {} }: WebhookMembers, name: string): string | undefined {
  return Object.entries(headers).find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1];
}

/** Which of the dotted `parts` the webhook's field mask cuts from its messages. */
export function maskedOut(webhook: WebhookMembers, parts: readonly string[]): string[] {
  const paths = webhook.field_mask?.paths ?? [];
  if (paths.length === 0) return [];
  return parts.filter((part) => !paths.some((path) => `${part}.`.startsWith(`${path}.`)));
}
