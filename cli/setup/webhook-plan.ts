import {
  DEFAULT_WEBHOOK_ID,
  FUNCTION_KEY_HEADER,
  idOf,
  isLegacy,
  isOwn,
  WEBHOOK_PATH,
} from '../../shared/adapters/tts/own-webhooks';
import { SECRET_HEADER } from '../../shared/adapters/tts/webhook';
import { ConnectorError } from '../../shared/helpers/errors';
import {
  headerOf,
  maskedOut,
  MESSAGE_TYPES,
  type TtsWebhook,
  USED_TYPES,
  type WebhookMembers,
} from '../../shared/systems/tts/webhooks';

export interface ExpectedWebhook {
  appUrl: string;
  /** The webhook secrets that the connector accepts. */
  secrets: string[];
  /** During a rotation, the webhook must send the first of `secrets`. */
  rotate?: boolean;
  neededParts: string[];
  /** The configuration is an imported Functions connector's, whose webhook is to be taken over. */
  imported: boolean;
  webhookId?: string;
}

export interface WebhookPlan {
  id: string;
  existing?: TtsWebhook;
  secret: string;
  changes: WebhookMembers;
  /** The ids of other webhooks that would deliver each uplink again. */
  doubles: string[];
}

const ambiguous = (message: string): ConnectorError => new ConnectorError('webhook_ambiguous', message);

function choose(
  all: TtsWebhook[],
  expected: ExpectedWebhook,
): Pick<WebhookPlan, 'id' | 'existing' | 'doubles'> {
  const { secrets, appUrl, imported, webhookId } = expected;
  const own = all.filter((each) => isOwn(each, secrets, appUrl));
  const old = all.filter(
    (each) => imported && !webhookId && isLegacy(each) && !each.paused && !own.includes(each),
  );
  if (old.length > 1) {
    throw ambiguous(
      `the webhooks ${old.map(idOf).join(', ')} all look like the older connector's; name one with --webhook-id`,
    );
  }
  const ours = [...own, ...old];
  const active = ours.filter(({ paused }) => !paused);
  const [first] = [...active, ...ours];
  const id = webhookId ?? (first ? idOf(first) : DEFAULT_WEBHOOK_ID);
  const existing = all.find((each) => idOf(each) === id);
  if (existing && !first && !webhookId) {
    throw ambiguous(
      `the webhook ${id} leads to another app; give --webhook-id ${id} to take it over, or another id to add one`,
    );
  }
  return { id, existing, doubles: active.filter((each) => each !== existing).map(idOf) };
}

function changesOf(webhook: WebhookMembers, secret: string, expected: ExpectedWebhook): WebhookMembers {
  const changes: WebhookMembers = {};
  if (webhook.base_url !== expected.appUrl + WEBHOOK_PATH) changes.base_url = expected.appUrl + WEBHOOK_PATH;
  if (webhook.format !== 'json') changes.format = 'json';
  if (headerOf(webhook, SECRET_HEADER) !== secret) {
    const replaced = [SECRET_HEADER.toLowerCase(), FUNCTION_KEY_HEADER];
    const kept = Object.entries(webhook.headers ?? {}).filter(
      ([name]) => !replaced.includes(name.toLowerCase()),
    );
    changes.headers = { ...Object.fromEntries(kept), [SECRET_HEADER]: secret };
  }
  for (const type of USED_TYPES) if (!webhook[type]) changes[type] = {};
  for (const type of MESSAGE_TYPES) if (webhook[type]?.path) changes[type] = {};
  // A type that the mask empties is harmless, so a mask that keeps what is needed stays.
  if (maskedOut(webhook, expected.neededParts).length > 0) changes.field_mask = undefined;
  if (webhook.paused) changes.paused = false;
  if (webhook.health_status?.unhealthy) changes.health_status = undefined;
  return changes;
}

/** The least change that leaves the application with one working webhook to the connector. */
export function planWebhook(all: TtsWebhook[], expected: ExpectedWebhook): WebhookPlan {
  const chosen = choose(all, expected);
  const sent = headerOf(chosen.existing ?? {}, SECRET_HEADER) ?? '';
  const secret = !expected.rotate && expected.secrets.includes(sent) ? sent : (expected.secrets[0] ?? '');
  return { ...chosen, secret, changes: changesOf(chosen.existing ?? {}, secret, expected) };
}
