import { ConnectorError, hasCode, memberOf, messageOf } from '../../../helpers/errors';

const ADVICE = {
  device_unknown: 'The hub does not know this device, or its key does not fit',
  device_disabled: 'The device is disabled in the hub, or blocked in IoT Central',
  token_refused: "The hub no longer accepts the device's token. If this lasts, check the key and the clock",
  link_stolen: 'Another connection uses this device identity. Stop the other connector or client',
  hub_throttled: 'The hub is throttling. If this lasts, add units to it',
  hub_quota: "The hub's daily message quota is spent. Add units, or wait for midnight UTC",
  hub_tier: 'A Basic hub has no commands or twins. Move to a Standard tier, or set commands.mode to "off"',
  hub_suspended: 'The hub is suspended or gone. Check it, and its subscription, in the Azure portal',
  too_many_tokens: 'The hub takes no more devices on this connection',
  hub_refused: 'The hub refused the request',
  link_lost: 'The hub closed the link',
} as const;

type Code = keyof typeof ADVICE;

/**
 * The description says more than the condition or status that carries it. It may quote a device id, which has
 * no spaces but may look like a code, so a code counts only after its label.
 */
const BY_DESCRIPTION: [RegExp, Code][] = [
  [/errorCode\W{1,5}(403012|DeviceDisabled)|device \S* ?is disabled/i, 'device_disabled'],
  [/errorCode\W{1,5}(404001|DeviceNotFound)/i, 'device_unknown'],
  [/errorCode\W{1,5}(400027|409002)/i, 'link_stolen'],
  [/errorCode\W{1,5}(429\d{3}|503008|Throttl)/i, 'hub_throttled'],
  [/errorCode\W{1,5}(403002|IotHubQuotaExceeded)/i, 'hub_quota'],
  [/errorCode\W{1,5}403010|basic (tier|SKU)/i, 'hub_tier'],
  [/errorCode\W{1,5}(403005|IotHubMaxCbsToken)|too many tokens/i, 'too_many_tokens'],
];

const BY_CONDITION = new Map<unknown, Code>([
  ['amqp:not-found', 'device_unknown'],
  ['amqp:unauthorized-access', 'token_refused'],
  ['amqp:link:stolen', 'link_stolen'],
  ['amqp:resource-locked', 'link_stolen'],
  ['com.microsoft:link-creation-conflict', 'link_stolen'],
  ['com.microsoft:device-container-throttled', 'hub_throttled'],
  ['com.microsoft:server-busy', 'hub_throttled'],
  ['com.microsoft:quota-exceeded', 'hub_quota'],
  ['com.microsoft:iot-hub-suspended', 'hub_suspended'],
  ['com.microsoft:iot-hub-not-found-error', 'hub_suspended'],
  ['amqp:not-allowed', 'hub_refused'],
]);

/** A fresh token cannot have expired, so 401 for one means an unknown device or a wrong key. */
const BY_STATUS = new Map<number, Code>([
  [401, 'device_unknown'],
  [404, 'device_unknown'],
  [429, 'hub_throttled'],
]);

function explain(fallback: Code, label: string, description: string, retryable: boolean): ConnectorError {
  const code = BY_DESCRIPTION.find(([pattern]) => pattern.test(description))?.[1] ?? fallback;
  const said = messageOf(description === '' ? label : `${label}: ${description}`);
  return new ConnectorError(code, `${ADVICE[code]} (${said})`, { retryable });
}

/** The error of a detach, end, close or rejection, which may be absent. */
export function fromCondition(error: unknown): ConnectorError {
  const condition = memberOf(error, 'condition');
  const description = memberOf(error, 'description');
  return explain(
    BY_CONDITION.get(condition) ?? 'link_lost',
    typeof condition === 'string' ? condition : 'no reason given',
    typeof description === 'string' ? description : '',
    true,
  );
}

/** A reply to a token or to a twin request. Only a request that is itself at fault is not worth repeating. */
export function fromStatus(status: number, description: string): ConnectorError {
  const retryable = status !== 400 && status !== 413;
  return explain(BY_STATUS.get(status) ?? 'hub_refused', `status ${status}`, description, retryable);
}

export function unreachable(address: string, cause: string): ConnectorError {
  const message = `No AMQP connection to ${address}: ${cause}. Check the host name, and that the port is open`;
  return new ConnectorError('hub_unreachable', message, { retryable: true });
}

export function linkDown(): ConnectorError {
  return new ConnectorError('link_down', 'The device has no link to the hub just now', { retryable: true });
}

export function blamesDevice(error: unknown): boolean {
  return hasCode(error, 'device_unknown', 'device_disabled', 'token_refused', 'link_stolen');
}

export function blamesHub(error: unknown): boolean {
  return hasCode(error, 'hub_throttled', 'hub_quota', 'hub_tier', 'hub_suspended');
}

/**
 * The hub closed a connection that several devices had used. Its reason may fit only one of them, so it is
 * never given as this device's code: a neighbour must not be taken for unknown or disabled.
 */
export class SharedConnectionClosed extends ConnectorError {
  constructor(
    readonly reason: ConnectorError,
    /** `acting`: it was waiting for the hub at that moment. `present`: none was, so any may be the cause. */
    readonly suspicion: 'acting' | 'present' | 'none',
  ) {
    const message = `The hub closed a shared connection, perhaps over another device: ${reason.message}`;
    super('connection_closed', message, { retryable: true });
  }
}
