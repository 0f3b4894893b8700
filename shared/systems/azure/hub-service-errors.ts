import { ConnectorError, messageOf } from '../../helpers/errors';
import type { PolicyConnection } from './connection-string';
import { causeOf, saidIn } from './hub-causes';
import { quotaSpent } from './hub-errors';

/** Names an error of the service SDK. */
export function serviceFailure(
  { host, keyName }: PolicyConnection,
  error: unknown,
  deviceId = 'the device',
): ConnectorError {
  if (error instanceof ConnectorError) return error;
  const temporary = (code: string, message: string): ConnectorError =>
    new ConnectorError(code, message, { retryable: true });
  const said = saidIn(error);
  const answer = `${host}: ${messageOf(said.text || error)}`;
  switch (causeOf(said)) {
    case 'device_offline':
      return temporary(
        'device_offline',
        `${deviceId} is not connected to ${host}; direct methods need commands.mode listen and a running listener`,
      );
    case 'quota':
      return temporary('hub_quota', quotaSpent(host));
    case 'tier':
      return new ConnectorError('hub_tier', `${host} is on a Basic tier, which has no commands`);
    case 'queue_full':
      return temporary(
        'queue_full',
        `${deviceId} has 50 messages waiting in ${host}; check that the connector fetches them, or purge them`,
      );
    case 'unauthorized':
      return temporary(
        'service_forbidden',
        `${host} refuses the policy ${keyName}: it needs the ServiceConnect right (if it has that, its key is wrong)`,
      );
    case 'device_not_found':
      return new ConnectorError(
        'device_unknown',
        `${host} has no device ${deviceId}; it is created at its first uplink, or by ttn-azure sync`,
      );
    case 'throttled':
      return temporary('hub_throttled', `${host} is throttling`);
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
      return temporary('hub_unreachable', answer);
  }
}
