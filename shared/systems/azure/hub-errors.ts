import { ConnectorError, messageOf } from '../../helpers/errors';
import { MINUTE_MS } from '../../helpers/time';
import type { HttpsAnswer } from './https-pool';
import { causeOf, type HubSaid, saidIn } from './hub-causes';
import type { HubIdentity } from './identity';

export const quotaSpent = (hub: string): string =>
  `${hub} has spent its daily quota; add units, or wait for 00:00 UTC`;

export function saidBy({ status, rawHeaders, body }: HttpsAnswer): HubSaid {
  const at = rawHeaders.findIndex(
    (name, index) => index % 2 === 0 && /^iothub-errorcode$/i.test(String(name)),
  );
  return { status, label: at < 0 ? undefined : String(rawHeaders[at + 1]), text: body.toString() };
}

/** Names the hub's answer to a device's HTTPS call. */
export function hubRefusal({ hub, deviceId }: HubIdentity, said: HubSaid): ConnectorError {
  const temporary = (code: string, message: string, retryAfterMs?: number): ConnectorError =>
    new ConnectorError(code, message, { retryable: true, retryAfterMs });
  const answer = `${hub} answered ${String(said.status)}: ${messageOf(said.text || said.label || 'no reason given')}`;
  switch (causeOf(said)) {
    case 'quota':
      return temporary('hub_quota', quotaSpent(hub), MINUTE_MS);
    case 'tier':
      return temporary(
        'hub_tier',
        `${hub} is on a Basic tier, which has no commands; set commands.mode to off`,
      );
    case 'device_disabled':
      return temporary('device_disabled', `${deviceId} is disabled in ${hub}`);
    case 'unauthorized':
    case 'device_not_found':
      return temporary(
        'device_unknown',
        `${hub} does not know ${deviceId}, has disabled it, or refuses its key`,
      );
    case 'throttled':
      return temporary('hub_throttled', `${hub} is throttling`);
    case 'too_large':
      return new ConnectorError('message_too_large', 'the hub takes messages of up to 256 KB');
    case 'invalid':
      return new ConnectorError('hub_refused', answer);
    case 'forbidden':
    case 'suspended':
      return temporary('hub_forbidden', answer);
    default:
      return temporary('hub_unreachable', answer);
  }
}

/** Names an error of the device SDK, or of the socket under it. */
export function hubFailure(identity: HubIdentity, error: unknown): ConnectorError {
  const said = saidIn(error);
  if (typeof said.status === 'number') return hubRefusal(identity, said);
  return new ConnectorError('hub_unreachable', `${identity.hub}: ${messageOf(error)}`, { retryable: true });
}
