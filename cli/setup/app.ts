import { WEBHOOK_PATH } from '../../shared/adapters/tts/own-webhooks';
import { CHECK_DEVICE, SECRET_HEADER } from '../../shared/adapters/tts/webhook';
import { ConnectorError, memberOf, messageOf } from '../../shared/helpers/errors';
import { isObject, type JsonObject, tryParseJson } from '../../shared/helpers/json';
import { SECOND_MS } from '../../shared/helpers/time';

/** Long enough for a cold start. */
const TIMEOUT_MS = 40 * SECOND_MS;

/** The function app's address, from whichever of its URLs was pasted. */
export function appUrlOf(text: string): string {
  const full = text.includes('://') ? text.trim() : `https://${text.trim()}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  const isLocal = url?.protocol === 'http:' && ['127.0.0.1', 'localhost'].includes(url.hostname);
  if (!url || (url.protocol !== 'https:' && !isLocal)) {
    throw new ConnectorError('bad_url', "--url must be the function app's https:// address");
  }
  return url.origin + url.pathname.replace(/\/api(\/.*)?$|\/+$/i, '');
}

export async function askApp(
  url: string,
  request: RequestInit = {},
): Promise<{ status: number; body: JsonObject }> {
  try {
    const response = await fetch(url, {
      ...request,
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const body = tryParseJson(await response.text());
    return { status: response.status, body: isObject(body) ? body : {} };
  } catch (error) {
    const why = messageOf(memberOf(error, 'cause') ?? error);
    throw new ConnectorError('app_unreachable', `${new URL(url).origin} cannot be reached: ${why}`);
  }
}

/** Says why no connector answers at `appUrl`, or gives `undefined` if a connector does. */
export async function whySilent(appUrl: string): Promise<string | undefined> {
  try {
    const { status, body } = await askApp(`${appUrl}/api/health`);
    const isOurs =
      typeof body.status === 'string' && ['ok', 'degraded', 'misconfigured'].includes(body.status);
    return isOurs ? undefined : `${appUrl}/api/health answers ${status}, and not as the connector does`;
  } catch (error) {
    return messageOf(error);
  }
}

/** Posts a message of no type, which the connector authenticates and then skips. */
async function tryAccepted(appUrl: string, application: string, secret: string): Promise<void> {
  const ids = { device_id: CHECK_DEVICE, application_ids: { application_id: application } };
  const { status, body } = await askApp(appUrl + WEBHOOK_PATH, {
    method: 'POST',
    headers: { 'content-type': 'application/json', [SECRET_HEADER]: secret },
    body: JSON.stringify({ end_device_ids: ids }),
  });
  if (status === 200 && body.result === 'skipped') return;
  const why =
    status === 401
      ? `refuses the webhook secret of ${application}: publish this configuration, and let the app use the same vault`
      : status === 503
        ? "cannot read its configuration or secrets: see its log, and its identity's role Key Vault Secrets User"
        : `answers ${status}, and not as the connector does: check the URL, and publish the connector there`;
  throw new ConnectorError('app_refuses', `${appUrl} ${why}`);
}

/** Asks once more after `wait`, since the app may not have seen a new secret yet. */
export async function requireAccepted(
  appUrl: string,
  application: string,
  secret: string,
  wait: () => Promise<void>,
): Promise<void> {
  await tryAccepted(appUrl, application, secret).catch(async () => {
    await wait();
    await tryAccepted(appUrl, application, secret);
  });
}
