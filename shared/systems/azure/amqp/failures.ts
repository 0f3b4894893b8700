import { ConnectorError, hasCode, memberOf, messageOf } from '../../../helpers/errors';
import { causeOf, type ErrorDetails, type HubCause } from '../hub-causes';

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
  hub_unreachable: 'The hub is failing over, or being upgraded',
  link_lost: 'The hub closed the link',
} as const;

type Code = keyof typeof ADVICE;

const CODES: Partial<Record<HubCause, Code>> = {
  device_disabled: 'device_disabled',
  device_not_found: 'device_unknown',
  link_stolen: 'link_stolen',
  throttled: 'hub_throttled',
  quota: 'hub_quota',
  tier: 'hub_tier',
  suspended: 'hub_suspended',
  too_many_tokens: 'too_many_tokens',
  temporary: 'hub_unreachable',
  forbidden: 'hub_refused',
};

/** An error that the hub sent over AMQP, explained for a device. */
class AmqpError extends ConnectorError {
  constructor(
    code: Code,
    label: string,
    readonly details: ErrorDetails & { text: string },
    retryable: boolean,
  ) {
    const quoted = messageOf(details.text === '' ? label : `${label}: ${details.text}`);
    super(code, `${ADVICE[code]} (${quoted})`, { retryable });
  }
}

/** The error of a detach, end, close or rejection, which may be absent. */
export function fromCondition(error: unknown): ConnectorError {
  const [condition, description] = [memberOf(error, 'condition'), memberOf(error, 'description')];
  const details = { status: condition, text: typeof description === 'string' ? description : '' };
  const cause = causeOf(details);
  const code = cause === 'unauthorized' ? 'token_refused' : (CODES[cause] ?? 'link_lost');
  return new AmqpError(code, typeof condition === 'string' ? condition : 'no reason given', details, true);
}

/** A reply to a token or to a twin request. Every request is retryable unless it is itself at fault. */
export function fromStatus(status: number, description: string): ConnectorError {
  const details = { status: status === 404 ? 'amqp:not-found' : status, text: description };
  const cause = causeOf(details);
  // A token that was just signed cannot have expired, so 401 means an unknown device or a wrong key.
  const code = cause === 'unauthorized' ? 'device_unknown' : (CODES[cause] ?? 'hub_refused');
  return new AmqpError(code, `status ${status}`, details, cause !== 'invalid' && cause !== 'too_large');
}

export function unreachable(address: string, cause: string): ConnectorError {
  const message = `No AMQP connection to ${address}: ${cause}. Check the host name, and that the port is open`;
  return new ConnectorError('hub_unreachable', message);
}

export function linkDown(): ConnectorError {
  return new ConnectorError('link_down', 'The device has no link to the hub just now');
}

export function isDeviceError(error: unknown): boolean {
  return hasCode(error, 'device_unknown', 'device_disabled', 'token_refused', 'link_stolen');
}

export function isHubError(error: unknown): boolean {
  return hasCode(error, 'hub_throttled', 'hub_quota', 'hub_tier', 'hub_suspended');
}

/**
 * The hub closed a connection that several devices had used. Its reason may fit only one of them, so it is
 * never given as this device's code: another device on the connection must not be taken for unknown or disabled.
 */
export class SharedConnectionClosed extends ConnectorError {
  constructor(
    readonly reason: ConnectorError,
    /** `busy`: this device was waiting for the hub. `possible`: no device was, so any may be the cause. */
    readonly involvement: 'busy' | 'possible' | 'none',
  ) {
    const message = `The hub closed a shared connection, perhaps over another device: ${reason.message}`;
    super('connection_closed', message);
  }
}
