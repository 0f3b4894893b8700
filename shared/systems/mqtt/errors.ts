import type { ErrorCode } from '../../helpers/error-codes';
import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { quoteTopic } from './topic';

const UNTRUSTED = 'its certificate was not issued by a trusted CA. Set "ca" to the root CA of the broker';
const NO_PATH = `${UNTRUSTED}; if that is right, an intermediate certificate is missing from the chain that the broker sends`;
const CHECK_CHAIN = `Check that the broker trusts its CA, and that no intermediate certificate is missing from "cert"`;
const REFUSED_CERTIFICATE = `it refused the client certificate. ${CHECK_CHAIN}`;
const REFUSED_LOGIN = 'it refused the login. Check the username, and the password or client certificate';

/** Matched against the code of Node's error, or against the return code of MQTT 3.1.1 and the reason code of MQTT 5. */
const CAUSES: [code: ErrorCode, matches: RegExp, cause: string][] = [
  ['mqtt_tls', /^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|CERT_SIGNATURE_FAILURE)$/, UNTRUSTED],
  ['mqtt_tls', /^UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)/, NO_PATH],
  ['mqtt_tls', /^CERT_HAS_EXPIRED$/, "its certificate has expired, or this machine's clock is wrong"],
  ['mqtt_tls', /^CERT_NOT_YET_VALID$/, "its certificate is not yet valid, or this machine's clock is wrong"],
  [
    'mqtt_tls',
    /^ERR_TLS_CERT_ALTNAME_INVALID$/,
    'its certificate is for another host name than the one in "url"',
  ],
  [
    'mqtt_tls',
    /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/,
    'it does not speak TLS on this port. Check "url"',
  ],
  [
    'mqtt_tls',
    /ALERT_CERTIFICATE_REQUIRED/,
    'it requires a client certificate. Set "cert" and "key", or "pfx"',
  ],
  ['mqtt_tls', /ALERT_CERTIFICATE_EXPIRED/, 'by its clock, the client certificate or its CA has expired'],
  [
    'mqtt_tls',
    /ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_|UNSUPPORTED_CERT|DECRYPT_ERROR)/,
    REFUSED_CERTIFICATE,
  ],
  ['mqtt_version_refused', /^(1|132)$/, 'it refused this version of MQTT. Check "protocolVersion"'],
  ['mqtt_login_refused', /^(2|133)$/, 'it refused the client id'],
  ['mqtt_login_refused', /^(4|5|134|135)$/, REFUSED_LOGIN],
];

export function connectError(address: string, error: unknown): ConnectorError {
  if (error instanceof ConnectorError) return error;
  const reported = String(memberOf(error, 'code'));
  const [code, , cause] = CAUSES.find(([, matches]) => matches.test(reported)) ?? [];
  const start = `Cannot connect to the MQTT broker at ${address}`;
  return code && cause
    ? new ConnectorError(code, `${start}: ${cause}.`)
    : new ConnectorError('mqtt_unreachable', `${start}: ${messageOf(error)}.`);
}

/** Many brokers hang up on a client that they do not accept, and give no reason. */
export function hungUpError(
  address: string,
  client: { secure: boolean; hasCertificate: boolean },
): ConnectorError {
  const secureHint = client.hasCertificate
    ? `It may have refused the client certificate. ${CHECK_CHAIN}`
    : 'It may require a client certificate';
  const hint = client.secure ? secureHint : 'It may expect TLS (mqtts://) on this port';
  return new ConnectorError(
    'mqtt_unreachable',
    `The MQTT broker at ${address} closed the connection before the login was answered. ${hint}. ` +
      'A broker that knows only MQTT 3.1.1 may need "protocolVersion" 4.',
  );
}

/** The message certainly did not leave this process. */
export function notSentError(topic: string, why: string): ConnectorError {
  return new ConnectorError('mqtt_not_connected', `Nothing was published to ${quoteTopic(topic)}. ${why}`);
}

/** The broker may or may not have the message. */
export function noPubackError(topic: string, why: string): ConnectorError {
  return new ConnectorError(
    'mqtt_no_puback',
    `The MQTT broker did not acknowledge a message to ${quoteTopic(topic)}. ${why}`,
  );
}

export const BROKER_IS_SLOW = 'The MQTT broker is slow to acknowledge earlier messages.';
const TOPIC_HINT =
  'Check that the client may use this topic (on Event Grid: topic spaces and permission bindings).';

export function hungUpOnPublishError(topic: string, why: string): ConnectorError {
  return noPubackError(topic, `${why} Some brokers refuse a topic by hanging up. ${TOPIC_HINT}`);
}

/** Topic name invalid, packet too large, payload format invalid: the same message would fail again. */
const LASTING_REFUSALS = [144, 149, 153];

export function refusedPublishError(
  topic: string,
  error: Error,
  reasonText: (code: number) => string,
): ConnectorError {
  const start = `The MQTT broker refused a message to ${quoteTopic(topic)}`;
  const reasonCode = memberOf(error, 'code');
  // Without a reason code, the message breaks a limit that the broker announced at login.
  if (typeof reasonCode !== 'number')
    return new ConnectorError('mqtt_refused', `${start}: ${messageOf(error)}.`, { retryable: false });
  const retryable = !LASTING_REFUSALS.includes(reasonCode);
  const hint = reasonCode === 135 ? ` ${TOPIC_HINT}` : '';
  return new ConnectorError('mqtt_refused', `${start} (${reasonText(reasonCode)}).${hint}`, { retryable });
}

export function refusedSubscriptionError(filter: string, why: string): ConnectorError {
  return new ConnectorError(
    'mqtt_refused',
    `The MQTT broker refused the subscription to ${quoteTopic(filter)} (${why}). ${TOPIC_HINT}`,
  );
}
