import type { Application } from '../../features/config/settings';
import {
  DOWNLINK_TYPES,
  headerOf,
  MESSAGE_TYPES,
  type MessageType,
  targetOf,
  type TtsWebhook,
} from '../../systems/tts/webhooks';
import { LEGACY_ROUTES, SECRET_HEADER } from './webhook';

export const WEBHOOK_PATH = '/api/tts';
export const DEFAULT_WEBHOOK_ID = 'ttn-azure';
export const FUNCTION_KEY_HEADER = 'x-functions-key';

export const idOf = (webhook: TtsWebhook): string => webhook.ids.webhook_id;

/** The types without which something would be lost. */
export function neededTypes({ commands, twin }: Application): MessageType[] {
  return [
    'uplink_message',
    ...(commands.mode === 'off' ? [] : DOWNLINK_TYPES),
    ...(twin.enabled ? (['join_accept', 'location_solved'] as const) : []),
  ];
}

/** By these, a stored uplink is known to be the same as a live one. */
export const MATCHING_PARTS = ['received_at', 'up.uplink_message.f_cnt'];

/** What a field mask must leave in the messages. */
export function neededParts(application: Application): string[] {
  const partsOf = (type: MessageType): string[] =>
    type === 'uplink_message'
      ? ['f_port', 'frm_payload', 'decoded_payload'].map((member) => `up.${type}.${member}`)
      : [`up.${type}`];
  return [
    'end_device_ids.device_id',
    'end_device_ids.application_ids',
    ...neededTypes(application).flatMap(partsOf),
    ...(application.catchUp.enabled ? MATCHING_PARTS : []),
  ];
}

/** A URL without its query, which may hold a function key. */
export const addressOf = (url: URL): string => url.origin + url.pathname.replace(/\/+$/, '');

export function isLegacyRoute(url: URL): boolean {
  return LEGACY_ROUTES.some((route) => addressOf(url).toLowerCase().endsWith(`/api/${route.toLowerCase()}`));
}

export const isWebhookRoute = (url: URL): boolean => addressOf(url).toLowerCase().endsWith(WEBHOOK_PATH);

export function targetsOf(webhook: TtsWebhook): URL[] {
  return MESSAGE_TYPES.flatMap((type) => targetOf(webhook, type) ?? []);
}

/** It carries one of our secrets, or it leads to one of our app's routes. */
export function isOwn(webhook: TtsWebhook, secrets: string[], appUrl: string | undefined): boolean {
  if (secrets.includes(headerOf(webhook, SECRET_HEADER) ?? '')) return true;
  return targetsOf(webhook).some(
    (url) =>
      appUrl !== undefined &&
      url.href.startsWith(`${appUrl}/`) &&
      (isWebhookRoute(url) || isLegacyRoute(url)),
  );
}

/** It has the shape of the older Functions connector's: uplinks go to /api/Uplink. */
export function isLegacy(webhook: TtsWebhook): boolean {
  const target = targetOf(webhook, 'uplink_message');
  return target !== undefined && isLegacyRoute(target);
}
