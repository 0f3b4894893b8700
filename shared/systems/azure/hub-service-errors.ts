import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import type { PolicyConnection } from './connection-string';

/** All that the service SDK knows of a failure, over HTTPS or AMQP, as one text to search. */
function cluesOf(error: unknown, depth = 0): string {
  if (!error || depth > 3) return '';
  const status = memberOf(memberOf(error, 'response'), 'statusCode');
  const texts = ['name', 'condition', 'description', 'responseBody'].map((name) => memberOf(error, name));
  const own = [typeof status === 'number' && `HTTP${status}`, ...texts].filter(
    (text) => typeof text === 'string',
  );
  return `${own.join(' ')} ${cluesOf(memberOf(error, 'amqpError'), depth + 1)}`;
}

/** Names an error of the service SDK. */
export function serviceFailure(
  { host, keyName }: PolicyConnection,
  error: unknown,
  deviceId = 'the device',
): ConnectorError {
  if (error instanceof ConnectorError) return error;
  const causes: [clue: RegExp, code: string, message: string, retryable: boolean][] = [
    [
      /\b40410[34]\b|DeviceNotOnline/,
      'device_offline',
      `${deviceId} is not connected to ${host}; direct methods need commands.mode listen and a running listener`,
      true,
    ],
    [
      /\b403002\b|IotHubQuotaExceeded\b/,
      'hub_quota',
      `${host} has spent its daily quota; add units, or wait for 00:00 UTC`,
      true,
    ],
    [
      /\b403010\b|(?:For|Current)Tier/,
      'hub_tier',
      `${host} is on a Basic tier, which has no commands`,
      false,
    ],
    [
      /\b403004\b|MaximumQueueDepth/,
      'queue_full',
      `${deviceId} has 50 messages waiting in ${host}; check that the connector fetches them, or purge them`,
      true,
    ],
    [
      /Unauthorized|unauthorized-access|HTTP401/,
      'service_forbidden',
      `${host} refuses the policy ${keyName}: it needs the ServiceConnect right (if it has that, its key is wrong)`,
      true,
    ],
    [
      /DeviceNotFound|amqp:not-found|HTTP404/,
      'device_unknown',
      `${host} has no device ${deviceId}; it is created at its first uplink, or by ttn-azure sync`,
      false,
    ],
    [/Throttl|HTTP429/i, 'hub_throttled', `${host} is throttling`, true],
    [
      /MessageTooLarge|message-size-exceeded|HTTP413/,
      'message_too_large',
      'the hub takes messages of up to 64 KB, and method calls of up to 128 KB',
      false,
    ],
    [
      /HTTP504/,
      'method_timeout',
      `${deviceId} did not answer in time; the downlink may have been queued`,
      false,
    ],
  ];
  const clues = cluesOf(error);
  const [, code, message, retryable] = causes.find(([clue]) => clue.test(clues)) ?? [];
  if (code && message) return new ConnectorError(code, message, { retryable });
  const cause = memberOf(error, 'amqpError') ?? error;
  const said = `${host}: ${messageOf(memberOf(cause, 'description') ?? cause)}`;
  return /argument-error|HTTP400/.test(clues)
    ? new ConnectorError('hub_refused', said)
    : new ConnectorError('hub_unreachable', said, { retryable: true });
}
