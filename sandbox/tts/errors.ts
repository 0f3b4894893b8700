import { randomUUID } from 'node:crypto';
import type { Json } from './model';

/** By gRPC code. */
const HTTP_STATUSES = { 3: 400, 4: 504, 5: 404, 7: 403, 8: 429, 9: 400, 10: 409, 13: 500, 14: 503, 16: 401 };

const AS = 'pkg/applicationserver';
const IS = 'pkg/identityserver';
const NS = 'pkg/networkserver';
const SCRIPT = 'pkg/scripting/javascript';
const ENCODER = 'pkg/messageprocessors/javascript';

const DEFINITIONS = {
  validation: [3, 'pkg/errors', 'invalid `{field}`: {reason}'],
  field_mask_paths: [3, 'pkg/rpcmiddleware/validator', 'forbidden path(s) in field mask: {forbidden_paths}'],
  unauthenticated: [16, IS, 'unauthenticated'],
  api_key_not_found: [16, IS, 'API key not found'],
  api_key_expired: [16, IS, 'API key expired'],
  no_application_rights: [7, 'pkg/auth/rights', 'no rights for application `{uid}`'],
  insufficient_application_rights: [7, 'pkg/auth/rights', 'insufficient rights for application `{uid}`'],
  rate_limit_exceeded: [
    8,
    'pkg/ratelimit',
    'rate limit of `{rate}` accesses per minute exceeded for resource `{key}`',
  ],
  end_device_not_found: [5, `${IS}/store`, 'end device with id `{device_id}` not found'],
  device_not_found: [5, AS, 'device `{device_uid}` not found'],
  webhook_not_found: [5, `${AS}/io/web`, 'webhook not found'],
  request: [14, `${AS}/io/web/sink`, 'request failed'],
  no_payload: [3, AS, 'no payload'],
  no_f_port: [3, AS, 'no FPort'],
  no_device_session: [9, AS, 'no device session; check device activation'],
  downlink_max_retries_invalid: [3, AS, 'downlink max retries `{attempts}` is above the limit `{max}`'],
  max_retries_reached: [10, AS, 'maximum number of retries `{max}` reached'],
  output_errors: [10, ENCODER, '{errors}'],
  output: [13, ENCODER, 'invalid output'],
  script: [10, SCRIPT, '{message}'],
  script_timeout: [4, SCRIPT, 'script timeout'],
  application_downlink_too_long: [3, NS, 'application downlink payload is too long'],
  downlink_expired: [9, NS, 'queued downlink is expired'],
  confirmed_multicast_downlink: [3, NS, 'confirmed downlink queued for multicast device'],
  downlink_queue_capacity: [8, NS, 'downlink queue capacity exceeded'],
  transmission: [10, NS, 'downlink transmission failed with result `{result}`'],
  // These come from below TTS's own code, and have neither namespace nor name.
  not_found: [5, '', 'not found'],
  internal: [13, '', '{message}'],
  unavailable: [14, '', 'service unavailable'],
} satisfies Record<string, [keyof typeof HTTP_STATUSES, string, string]>;

const escapeHtml = (text: string): string =>
  text.replace(
    /[<>&'"]/g,
    (sign) => ({ '<': '&lt;', '>': '&gt;', '&': '&amp;' })[sign] ?? `&#${sign.charCodeAt(0)};`,
  );

export class TtsError extends Error {
  readonly status: number;
  /** As a `downlink_failed` message carries it. */
  readonly details: Json;

  constructor(name: keyof typeof DEFINITIONS, attributes?: Record<string, string | number>) {
    const [code, namespace, format] = DEFINITIONS[name];
    const text = format.replace(/\{(\w+)\}/g, (_, key: string) => escapeHtml(String(attributes?.[key])));
    super(`error:${namespace ? `${namespace}:${name}` : 'unknown:unknown'} (${text})`);
    this.status = HTTP_STATUSES[code];
    this.details = {
      ...(namespace ? { namespace, name, message_format: format, attributes } : { message_format: text }),
      correlation_id: randomUUID().replaceAll('-', ''),
      code,
    };
  }

  get body(): Json {
    const details = [{ '@type': 'type.googleapis.com/ttn.lorawan.v3.ErrorDetails', ...this.details }];
    return { code: this.details.code, message: this.message, details };
  }
}

export const invalid = (field: string, reason: string): TtsError =>
  new TtsError('validation', { field, reason });

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
