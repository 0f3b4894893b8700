// What a hub's error means to each kind of caller: a device, a back end and the registry.
import { ConnectorError, messageOf } from '../../helpers/errors';
import { MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import { causeOf, detailsOf } from './hub-causes';
import type { HubIdentity } from './identity';

/** The hub names no pause, and counts registry operations by the minute. */
const REGISTRY_THROTTLE_PAUSE_MS = 30 * SECOND_MS;

const quotaSpent = (hub: string, retryAfterMs?: number): ConnectorError =>
  new ConnectorError('hub_quota', `${hub} has spent its daily quota; add units, or wait for 00:00 UTC`, {
    retryAfterMs,
  });

/** For a device's HTTPS call. */
export function deviceFailure({ hub, deviceId }: HubIdentity, error: unknown): ConnectorError {
  const details = detailsOf(error);
  if (!details) return new ConnectorError('hub_unreachable', `${hub}: ${messageOf(error)}`);
  const answer = `${hub} answered ${String(details.status)}: ${messageOf(error)}`;
  switch (causeOf(details)) {
    case 'quota':
      return quotaSpent(hub, MINUTE_MS);
    case 'tier':
      return new ConnectorError(
        'hub_tier',
        `${hub} is on a Basic tier, which has no commands; set commands.mode to off`,
      );
    case 'device_disabled':
      return new ConnectorError('device_disabled', `${deviceId} is disabled in ${hub}`);
    case 'unauthorized':
    case 'device_not_found':
      return new ConnectorError(
        'device_unknown',
        `${hub} does not know ${deviceId}, has disabled it, or refuses its key`,
      );
    case 'throttled':
      return new ConnectorError('hub_throttled', `${hub} is throttling`);
    case 'too_large':
      return new ConnectorError('message_too_large', 'the hub takes messages of up to 256 KB');
    case 'invalid':
      return new ConnectorError('hub_refused', answer);
    case 'forbidden':
    case 'suspended':
      return new ConnectorError('hub_forbidden', answer);
    default:
      return new ConnectorError('hub_unreachable', answer);
  }
}

/** For a call that needs the ServiceConnect right. */
export function serviceFailure(
  { host, keyName }: PolicyConnection,
  error: unknown,
  deviceId = 'the device',
): ConnectorError {
  const details = detailsOf(error);
  if (!details && error instanceof ConnectorError) return error;
  const answer = `${host}: ${messageOf(details?.text || error)}`;
  switch (causeOf(details)) {
    case 'device_offline':
      return new ConnectorError(
        'device_offline',
        `${deviceId} is not connected to ${host}; direct methods need commands.mode listen and a running listener`,
      );
    case 'quota':
      return quotaSpent(host);
    case 'tier':
      return new ConnectorError('hub_tier', `${host} is on a Basic tier, which has no commands`, {
        retryable: false,
      });
    case 'queue_full':
      return new ConnectorError(
        'queue_full',
        `${deviceId} has 50 messages waiting in ${host}; check that the connector fetches them, or purge them`,
      );
    case 'unauthorized':
      return new ConnectorError(
        'service_forbidden',
        `${host} refuses the policy ${keyName}: it needs the ServiceConnect right (if it has that, its key is wrong)`,
      );
    case 'device_not_found':
      return new ConnectorError(
        'device_unknown',
        `${host} has no device ${deviceId}; it is created at its first uplink, or by ttn-azure sync`,
        { retryable: false },
      );
    case 'throttled':
      return new ConnectorError('hub_throttled', `${host} is throttling`);
    case 'too_large':
      return new ConnectorError(
        'message_too_large',
        'the hub takes messages of up to 64 KB, and method calls of up to 128 KB',
      );
    case 'timed_out':
      return new ConnectorError(
        'method_timeout',
        `${deviceId} did not answer in time; the downlink may have been queued`,
      );
    case 'invalid':
      return new ConnectorError('hub_refused', answer);
    default:
      return new ConnectorError('hub_unreachable', answer);
  }
}

/** For a registry call that tried to do `what`, and needs `right`. */
export function registryFailure(
  { host, keyName }: PolicyConnection,
  error: unknown,
  what: string,
  right: string,
): ConnectorError {
  const cause = causeOf(detailsOf(error));
  if (cause === 'quota') return quotaSpent(host);
  if (cause === 'unauthorized' || cause === 'forbidden') {
    const message = `the policy ${keyName} of ${host} may not ${what}: do that by hand, or use a policy that also has ${right} (if this one has, its key is wrong)`;
    return new ConnectorError('registry_forbidden', message);
  }
  // The usual body is {"Message":"ErrorCode:NAME;SENTENCE"}.
  const text = messageOf(error);
  const message = `${host} could not ${what}: ${/"ErrorCode:\w+;([^;"]+)/.exec(text)?.[1] ?? text}`;
  return cause === 'throttled'
    ? new ConnectorError('hub_throttled', message, { retryAfterMs: REGISTRY_THROTTLE_PAUSE_MS })
    : new ConnectorError('hub_unreachable', message);
}
