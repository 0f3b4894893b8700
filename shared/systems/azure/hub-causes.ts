import { memberOf } from '../../helpers/errors';

// The one place that reads a hub's errors. They give a name, a number or both, in a body, a header or an AMQP description.

const LABELS = {
  temporary:
    '400021 RequestCanceled 400024 RequestTimedOut 400029 ConnectionForcefullyClosedOnFaultInjection ' +
    '400030 ConnectionRejectedOnFaultInjection 404012 IotHubFailingOver',
  link_stolen: '400027 ConnectionForcefullyClosedOnNewConnection 409002 LinkCreationConflict',
  unauthorized: '401002 IotHubUnauthorizedAccess 401003 IotHubUnauthorized',
  suspended: '403001 IotHubSuspended',
  quota: '403002 IotHubQuotaExceeded',
  queue_full: '403004 DeviceMaximumQueueDepthExceeded',
  too_many_tokens: '403005 IotHubMaxCbsTokenExceeded',
  tier: '403010 OperationNotAvailableInCurrentTier',
  device_disabled: '403012 DeviceDisabled',
  device_not_found: '404001 DeviceNotFound',
  device_offline: '404102 404103 DeviceNotOnline 404104 DeviceConnectionClosedRemotely',
  device_exists: '409001 DeviceAlreadyExists',
  throttled:
    '429001 ThrottlingException 429002 ThrottleBacklogLimitExceeded 429003 ThrottlingBacklogTimeout 503008',
};

export type HubCause = keyof typeof LABELS | 'invalid' | 'forbidden' | 'too_large' | 'timed_out' | 'unknown';

const BY_LABEL = new Map(
  Object.entries(LABELS).flatMap(([cause, labels]) =>
    labels.split(' ').map((label) => [label.toLowerCase(), cause as HubCause]),
  ),
);

/** A message may quote a device id, which has no spaces but may look like a code. So a code counts only after this. */
const LABELLED = /errorCode\W{1,5}(\w+)/gi;

const BY_PHRASE: [RegExp, HubCause][] = [
  [/device \S* ?is disabled/i, 'device_disabled'],
  [/basic (tier|SKU)/i, 'tier'],
  [/too many tokens/i, 'too_many_tokens'],
  [/queue depth/i, 'queue_full'],
];

const BY_STATUS_OR_CONDITION = new Map<unknown, HubCause>([
  [400, 'invalid'],
  [401, 'unauthorized'],
  [403, 'forbidden'],
  [413, 'too_large'],
  [429, 'throttled'],
  [504, 'timed_out'],
  ['amqp:link:message-size-exceeded', 'too_large'],
  ['amqp:link:stolen', 'link_stolen'],
  ['amqp:not-allowed', 'forbidden'],
  ['amqp:resource-limit-exceeded', 'quota'],
  ['amqp:resource-locked', 'link_stolen'],
  ['amqp:unauthorized-access', 'unauthorized'],
  ['com.microsoft:argument-error', 'invalid'],
  ['com.microsoft:device-container-throttled', 'throttled'],
  ['com.microsoft:iot-hub-not-found-error', 'suspended'],
  ['com.microsoft:iot-hub-suspended', 'suspended'],
  ['com.microsoft:link-creation-conflict', 'link_stolen'],
  ['com.microsoft:quota-exceeded', 'quota'],
  ['com.microsoft:server-busy', 'throttled'],
]);

export interface HubSaid {
  /** Of HTTPS or of an AMQP reply; or the condition of an AMQP error. */
  status?: unknown;
  /** The header `iothub-errorcode`, or a bulk call's `errorCode`. */
  label?: unknown;
  text?: unknown;
}

export function causeOf({ status, label, text }: HubSaid): HubCause {
  const said = typeof text === 'string' ? text : '';
  const labels = [label, ...[...said.matchAll(LABELLED)].map(([, each]) => each)]
    .filter((each) => typeof each === 'string' || typeof each === 'number')
    .map((each) => BY_LABEL.get(String(each).toLowerCase()));
  const named = labels.find(Boolean);
  const told = BY_PHRASE.find(([phrase]) => phrase.test(said))?.[1];
  if (named && named !== 'unauthorized') return named;
  // Any other 404 is about the hub, such as its failover.
  if (labels.length === 0 && status === 'amqp:not-found') return 'device_not_found';
  return told ?? named ?? BY_STATUS_OR_CONDITION.get(status) ?? 'unknown';
}

/** What an error of one of the IoT SDKs holds of the hub's answer. */
export function saidIn(error: unknown): HubSaid {
  const response = memberOf(error, 'response');
  if (response) {
    const label = memberOf(memberOf(response, 'headers'), 'iothub-errorcode');
    return { status: memberOf(response, 'statusCode'), label, text: memberOf(error, 'responseBody') };
  }
  const inner = memberOf(error, 'amqpError');
  if (inner && inner !== error) return saidIn(inner);
  // Of a refused token, the SDK keeps only the description.
  const status = memberOf(error, 'name') === 'UnauthorizedError' ? 401 : memberOf(error, 'condition');
  return { status, text: memberOf(error, 'description') ?? memberOf(error, 'message') };
}
