import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { MINUTE_MS } from '../../helpers/time';
import type { HubIdentity } from './identity';

/** Names the hub's answer to a device's HTTPS call. Its six-digit code tells the 403s apart. */
export function hubRefusal({ hub, deviceId }: HubIdentity, status: number, body: string): ConnectorError {
  const temporary = (code: string, message: string, retryAfterMs?: number): ConnectorError =>
    new ConnectorError(code, message, { retryable: true, retryAfterMs });
  if (status === 403 && /403002|QuotaExceeded/.test(body)) {
    return temporary(
      'hub_quota',
      `${hub} has spent its daily quota; add units, or wait for 00:00 UTC`,
      MINUTE_MS,
    );
  }
  if (status === 403 && /403010|InvalidOperationForTier/i.test(body)) {
    return temporary(
      'hub_tier',
      `${hub} is on a Basic tier, which has no commands; set commands.mode to off`,
    );
  }
  if (status === 403 && /403012|disabled/i.test(body)) {
    return temporary('device_disabled', `${deviceId} is disabled in ${hub}`);
  }
  if (status === 401 || status === 404) {
    return temporary(
      'device_unknown',
      `${hub} does not know ${deviceId}, has disabled it, or refuses its key`,
    );
  }
  if (status === 429) return temporary('hub_throttled', `${hub} is throttling`);
  if (status === 413)
    return new ConnectorError('message_too_large', 'the hub takes messages of up to 256 KB');
  const said = `${hub} answered ${status}: ${messageOf(body || 'no reason given')}`;
  // These two announce an upgrade of the platform.
  if (status === 400 && /4000(29|30)/.test(body)) return temporary('hub_unreachable', said);
  if (status === 400) return new ConnectorError('hub_refused', said);
  return temporary(status >= 500 ? 'hub_unreachable' : 'hub_forbidden', said);
}

/** Names an error of the device SDK, or of the socket under it. */
export function hubFailure(identity: HubIdentity, error: unknown): ConnectorError {
  const status = memberOf(memberOf(error, 'response'), 'statusCode');
  const body = memberOf(error, 'responseBody');
  if (typeof status === 'number') return hubRefusal(identity, status, typeof body === 'string' ? body : '');
  return new ConnectorError('hub_unreachable', `${identity.hub}: ${messageOf(error)}`, { retryable: true });
}
