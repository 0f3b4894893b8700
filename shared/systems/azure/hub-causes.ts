// Classifies a hub's errors. Each has a name, a number or both, in a body, a header or an AMQP description.
import { memberOf } from '../../helpers/errors';
import { headerOf, type HttpsAnswer } from './https-pool';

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

/** A message may quote a device id, which has no spaces but may look like a code. So a code must follow "errorCode". */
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

/** What the service sent with an error. */
export interface ErrorDetails {
  /** The status of an HTTPS answer or an AMQP reply, or the condition of an AMQP error. */
  status?: unknown;
  /** The header `iothub-errorcode`, or a bulk call's `errorCode`. */
  label?: unknown;
  text?: unknown;
}

/** An HTTPS answer with a status of 300 or more. */
export class HttpsError extends Error {
  readonly details: ErrorDetails;

  constructor(answer: HttpsAnswer) {
    const [label, text] = [headerOf(answer, 'iothub-errorcode'), answer.body.toString()];
    super(text || label || 'no reason given');
    this.details = { status: answer.status, label, text };
  }
}

/** `undefined` unless the error is an answer from the service, over HTTPS or AMQP. */
export const detailsOf = (error: unknown): ErrorDetails | undefined =>
  memberOf(error, 'details') as ErrorDetails | undefined;

export function causeOf({ status, label, text }: ErrorDetails = {}): HubCause {
  const message = typeof text === 'string' ? text : '';
  const labels = [label, ...[...message.matchAll(LABELLED)].map(([, each]) => each)]
    .filter((each) => typeof each === 'string' || typeof each === 'number')
    .map((each) => BY_LABEL.get(String(each).toLowerCase()));
  const byLabel = labels.find(Boolean);
  const byPhrase = BY_PHRASE.find(([phrase]) => phrase.test(message))?.[1];
  if (byLabel && byLabel !== 'unauthorized') return byLabel;
  // A "not found" that has another label is about the hub, such as its failover.
  if (labels.length === 0 && status === 'amqp:not-found') return 'device_not_found';
  return byPhrase ?? byLabel ?? BY_STATUS_OR_CONDITION.get(status) ?? 'unknown';
}
