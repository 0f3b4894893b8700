import { setTimeout as delay } from 'node:timers/promises';
import {
  addressOf,
  DEFAULT_WEBHOOK_ID,
  FUNCTION_KEY_HEADER,
  idOf,
  isLegacy,
  isLegacyRoute,
  isOwn,
  isWebhookRoute,
  neededParts,
  neededTypes,
  targetsOf,
  WEBHOOK_PATH,
} from '../../shared/adapters/tts/own-webhooks';
import { SECRET_HEADER } from '../../shared/adapters/tts/webhook';
import { MISSING_GAP_MS } from '../../shared/features/config/secrets';
import type { Application } from '../../shared/features/config/settings';
import {
  headerOf,
  maskedOut,
  MESSAGE_TYPES,
  type MessageType,
  targetOf,
  type TtsWebhook,
} from '../../shared/systems/tts/webhooks';
import { askApp, requireAccepted } from '../setup/app';
import { failed, ok, orOk, type Verdict, warning } from './findings';

export interface Expected {
  application: Application;
  secrets: string[];
  legacyRoutes: boolean;
  appUrl: string | undefined;
}

const SETUP = 'run ttn-azure setup --url https://APP';

/**
 * The webhooks to check: those that surely call this connector, or else those with its id or route. An older
 * connector's webhooks are added in both cases.
 */
export function candidatesOf(all: TtsWebhook[], { secrets, appUrl, legacyRoutes }: Expected): TtsWebhook[] {
  const own = all.filter((each) => isOwn(each, secrets, appUrl));
  const meant = (each: TtsWebhook): boolean =>
    idOf(each) === DEFAULT_WEBHOOK_ID || targetsOf(each).some(isWebhookRoute);
  const likely = own.length > 0 ? own : all.filter(meant);
  const old = all.filter((each) => legacyRoutes && isLegacy(each) && !likely.includes(each));
  return [...likely, ...old].sort((a, b) => Number(a.paused ?? false) - Number(b.paused ?? false));
}

/**
 * The app's address, but only from a webhook that already sends our secret, since the checks send the secret
 * there too.
 */
export function appUrlIn(webhook: TtsWebhook | undefined, secrets: string[]): string | undefined {
  const target =
    webhook && isOwn(webhook, secrets, undefined) ? targetOf(webhook, 'uplink_message') : undefined;
  return target && isWebhookRoute(target) ? addressOf(target).slice(0, -WEBHOOK_PATH.length) : undefined;
}

function routeFault(webhook: TtsWebhook, type: MessageType, expected: Expected): Verdict | undefined {
  const { appUrl, legacyRoutes, secrets } = expected;
  const target = targetOf(webhook, type);
  if (!target) return undefined;
  const legacy = legacyRoutes && isLegacyRoute(target);
  if (
    (appUrl !== undefined && !target.href.startsWith(`${appUrl}/`)) ||
    !(legacy || isWebhookRoute(target))
  ) {
    return failed(
      `has the wrong URL: ${type} goes to ${addressOf(target)}, not ${appUrl ?? ''}${WEBHOOK_PATH}`,
      SETUP,
    );
  }
  if (legacy) {
    if (target.searchParams.has('code') || headerOf(webhook, FUNCTION_KEY_HEADER)) return undefined;
    return failed(
      `sends ${type} without a function key; TTS drops the base URL's ?code= when a type has a path`,
      `put the key in the header ${FUNCTION_KEY_HEADER}, or ${SETUP}`,
    );
  }
  const sent = headerOf(webhook, SECRET_HEADER);
  if (sent === undefined) return failed(`has no header ${SECRET_HEADER}`, SETUP);
  return secrets.includes(sent.trim())
    ? undefined
    : failed(`has an ${SECRET_HEADER} that differs from webhookSecret`, SETUP);
}

function* faultsOf(webhook: TtsWebhook, expected: Expected): Generator<Verdict> {
  const needed = neededTypes(expected.application);
  const missing = needed.filter((type) => !webhook[type]);
  const cut = maskedOut(webhook, neededParts(expected.application));
  const unhealthy = webhook.health_status?.unhealthy;
  if (webhook.paused) yield failed('is paused', `resume it in the Console, or ${SETUP}`);
  if (unhealthy) {
    const { failed_attempts: count = '1', last_failed_attempt_at: last = 'an unknown time' } = unhealthy;
    yield failed(
      `is failing, and TTS may have suspended it (failures in a row: ${count}, the last at ${last})`,
      `mend the cause, then ${SETUP} to clear the suspension`,
    );
  }
  if (webhook.format !== 'json') yield failed('does not have the format JSON', SETUP);
  if (missing.length > 0) yield failed(`lacks the message types ${missing.join(', ')}`, SETUP);
  if (cut.length > 0)
    yield failed(`has a field mask that removes ${cut.join(', ')}`, `clear Filter event data, or ${SETUP}`);
  const route = MESSAGE_TYPES.map((type) => routeFault(webhook, type, expected)).find(Boolean);
  if (route) yield route;
}

export function webhookVerdicts([webhook, ...others]: TtsWebhook[], expected: Expected): Verdict[] {
  if (!webhook) return [failed('the application has no webhook to the connector', SETUP)];
  const id = idOf(webhook);
  const verdicts = [...faultsOf(webhook, expected)].map((each) => ({
    ...each,
    message: `${id} ${each.message}`,
  }));
  for (const other of others.filter((each) => !each.paused && each.uplink_message)) {
    verdicts.push(failed(`${id} and ${idOf(other)} both deliver each uplink`, `delete one, or ${SETUP}`));
  }
  if (expected.secrets.length > 1) {
    verdicts.push(
      warning('webhookSecret has several lines, as in an unfinished rotation', `${SETUP} --rotate`),
    );
  }
  return orOk(verdicts, `${id} is in order`);
}

export async function checkApp(appUrl: string, { application, secrets }: Expected): Promise<Verdict> {
  const { status, body } = await askApp(`${appUrl}/api/health`);
  const publish = 'publish this configuration; the status page and the log name the problems';
  if (body.status === 'misconfigured') return failed(`${appUrl} cannot use its configuration`, publish);
  if (body.status !== 'ok' && body.status !== 'degraded') {
    return failed(
      `${appUrl}/api/health answers ${status}, and not as the connector does`,
      'check --url, and publish the connector',
    );
  }
  const [secret] = secrets;
  if (secret !== undefined) {
    // Right after `setup`, the app may have just found the secret missing.
    await requireAccepted(appUrl, application.id, secret, () => delay(MISSING_GAP_MS));
  }
  if (body.status === 'degraded')
    return failed(`${appUrl} has left out a misconfigured application`, publish);
  return ok(`${appUrl} is healthy${secret === undefined ? '' : ', and accepts the webhook secret'}`);
}
