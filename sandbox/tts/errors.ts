import { randomUUID } from 'node:crypto';
import type { Json } from './model';

/** By gRPC code. */
const HTTP_STATUSES = {
  2: 500,
  3: 400,
  4: 504,
  5: 404,
  6: 409,
  7: 403,
  8: 429,
  9: 400,
  10: 409,
  13: 500,
  14: 503,
  16: 401,
};

const AS = 'pkg/applicationserver';
const IS = 'pkg/identityserver';
const JS = 'pkg/joinserver';
const NS = 'pkg/networkserver';
const SCRIPT = 'pkg/scripting/javascript';
const ENCODER = 'pkg/messageprocessors/javascript';

const READ_ONLY = 'read-only field `{field}`';
const EUIS_TAKEN =
  'an end device with JoinEUI `{join_eui}` and DevEUI `{dev_eui}` is already registered as `{device_id}` in application `{application_id}`';

/** The last member is the name on the wire, where two errors share one. */
type Definition = [code: keyof typeof HTTP_STATUSES, namespace: string, format: string, name?: string];

const DEFINITIONS = {
  validation: [3, 'pkg/errors', 'invalid `{field}`: {reason}'],
  field_mask_paths: [3, 'pkg/rpcmiddleware/validator', 'forbidden path(s) in field mask'],
  token: [3, 'pkg/auth', 'invalid token'],
  invalid_authorization: [16, IS, 'invalid authorization'],
  api_key_not_found: [16, IS, 'API key not found'],
  api_key_not_stored: [5, `${IS}/store`, 'api key with id `{api_key_id}` not found', 'api_key_not_found'],
  api_key_expired: [16, IS, 'API key expired'],
  no_application_rights: [7, 'pkg/auth/rights', 'no rights for application `{uid}`'],
  insufficient_application_rights: [7, 'pkg/auth/rights', 'insufficient rights for application `{uid}`'],
  rate_limit_exceeded: [
    8,
    'pkg/ratelimit',
    'rate limit of `{rate}` accesses per minute exceeded for resource `{key}`',
  ],
  end_device_not_found: [
    5,
    `${IS}/store`,
    'end device with id `{device_id}` not found in application with id `{application_id}`',
  ],
  device_not_found: [5, AS, 'device `{device_uid}` not found'],
  ns_device_not_found: [5, NS, 'device not found', 'device_not_found'],
  js_device_not_found: [5, JS, 'device not found', 'device_not_found'],
  id_taken: [6, 'pkg/util/store', 'ID already taken, choose a different one and try again'],
  end_device_euis_taken: [6, IS, EUIS_TAKEN],
  server_euis_taken: [6, 'pkg/internal/registry', EUIS_TAKEN, 'end_device_euis_taken'],
  ns_read_only_field: [3, `${NS}/redis`, READ_ONLY, 'read_only_field'],
  as_read_only_field: [3, `${AS}/redis`, READ_ONLY, 'read_only_field'],
  js_read_only_field: [3, `${JS}/redis`, READ_ONLY, 'read_only_field'],
  field_value: [3, NS, 'invalid value of field `{field}`'],
  js_field_value: [3, JS, 'invalid value of field `{field}`', 'field_value'],
  no_join_eui: [3, JS, 'no JoinEUI specified'],
  no_dev_eui: [3, JS, 'no DevEUI specified'],
  frequency_plan_not_found: [5, 'pkg/frequencyplans', 'frequency plan `{id}` not found', 'not_found'],
  band_not_found: [5, 'pkg/band', 'band `{id}@{version}` not found'],
  not_found: [5, 'pkg/redis', 'entity not found'],
  request: [14, `${AS}/io/web/sink`, 'request failed'],
  no_payload: [3, AS, 'no payload'],
  no_f_port: [3, AS, 'no FPort'],
  no_device_session: [9, AS, 'no device session; check device activation'],
  downlink_max_retries_invalid: [3, AS, 'downlink maximum retries exceed configured maximum of {max}'],
  max_retries_reached: [10, AS, 'maximum number of retries ({max_retries}) reached'],
  output_errors: [10, ENCODER, '{errors}'],
  output: [10, ENCODER, 'invalid output'],
  no_script_output: [10, SCRIPT, 'no script output'],
  script: [10, SCRIPT, '{message}'],
  script_timeout: [4, SCRIPT, 'script timeout'],
  context_deadline_exceeded: [4, 'pkg/errors', 'context deadline exceeded'],
  application_downlink_too_long: [
    3,
    NS,
    "application downlink payload length `{length}` exceeds maximum '{max}'",
  ],
  downlink_expired: [9, NS, 'queued downlink is expired'],
  absolute_time: [3, NS, 'invalid absolute time set in application downlink'],
  no_downlink_path: [5, NS, 'no downlink path available'],
  confirmed_multicast_downlink: [3, NS, 'confirmed downlink queued for multicast device'],
  downlink_queue_capacity: [8, NS, 'downlink queue capacity exceeded'],
  transmission: [2, NS, 'downlink transmission failed with result `{result}`'],
  // These come from below TTS's own code, and have neither namespace nor name.
  internal: [13, '', '{message}'],
  unavailable: [14, '', 'service unavailable'],
  // These come from the HTTP layer, and have no details at all.
  no_route: [5, '', 'Not Found'],
  unmarshal: [3, '', 'unmarshal error at path "{path}": {reason}'],
} satisfies Record<string, Definition>;

type Kind = keyof typeof DEFINITIONS;
type Attributes = Record<string, string | number | string[]>;

const escapeHtml = (text: string): string =>
  text.replace(
    /[<>&'"]/g,
    (sign) => ({ '<': '&lt;', '>': '&gt;', '&': '&amp;' })[sign] ?? `&#${sign.charCodeAt(0)};`,
  );

const escaped = (attributes: Attributes): Attributes =>
  Object.fromEntries(
    Object.entries(attributes).map(([key, value]) => [
      key,
      typeof value === 'string' ? escapeHtml(value) : value,
    ]),
  );

function textOf(kind: Kind, attributes?: Attributes): string {
  return DEFINITIONS[kind][2].replace(/\{(\w+)\}/g, (_, key: string) => String(attributes?.[key]));
}

function sentenceOf(kind: Kind, attributes?: Attributes): string {
  const [, namespace, , name = kind]: Definition = DEFINITIONS[kind];
  return `error:${namespace ? `${namespace}:${name}` : 'unknown:unknown'} (${textOf(kind, attributes)})`;
}

export class TtsError extends Error {
  readonly status: number;
  private correlationId?: string = randomUUID().replaceAll('-', '');

  constructor(
    readonly kind: Kind,
    readonly attributes?: Attributes,
    override readonly cause?: TtsError,
  ) {
    super(sentenceOf(kind, attributes));
    this.status = HTTP_STATUSES[DEFINITIONS[kind][0]];
  }

  /** The Network Server reports some failures by their bare definition, which has no correlation id. */
  static bare(kind: Kind): TtsError {
    const error = new TtsError(kind);
    error.correlationId = undefined;
    return error;
  }

  /** As a `downlink_failed` message carries it. The hosted version escapes HTML. */
  details(hosted: boolean): Json {
    const [code, namespace, format, name = this.kind]: Definition = DEFINITIONS[this.kind];
    const attributes = this.shownAttributes(hosted);
    return {
      ...(namespace
        ? { namespace, name, message_format: format, attributes }
        : { message_format: textOf(this.kind, attributes) }),
      correlation_id: this.correlationId,
      cause: this.cause?.details(hosted),
      code,
    };
  }

  body(hosted: boolean): Json {
    const { kind } = this;
    const [code] = DEFINITIONS[kind];
    if (kind === 'no_route' || kind === 'unmarshal') return { code, message: textOf(kind, this.attributes) };
    const details = [{ '@type': 'type.googleapis.com/ttn.lorawan.v3.ErrorDetails', ...this.details(hosted) }];
    return { code, message: sentenceOf(kind, this.shownAttributes(hosted)), details };
  }

  private shownAttributes(hosted: boolean): Attributes | undefined {
    return hosted && this.attributes ? escaped(this.attributes) : this.attributes;
  }
}

export const invalid = (field: string, reason: string, cause?: TtsError): TtsError =>
  new TtsError('validation', { field, reason }, cause);

/** A validation error names the type of the message that it was found in. */
export function foundIn(type: string, error: TtsError): TtsError {
  if (error.kind !== 'validation') return error;
  return new TtsError('validation', { ...error.attributes, name: `${type}ValidationError` }, error.cause);
}

/** Reads the message of `type` in `field`. What is invalid inside it becomes the cause of the field's error. */
export function embedded<T>(field: string, type: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof TtsError) || error.kind !== 'validation') throw error;
    throw invalid(field, 'embedded message failed validation', foundIn(type, error));
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
