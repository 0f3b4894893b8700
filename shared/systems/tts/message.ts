import { ConnectorError } from '../../helpers/errors';
import {
  isObject,
  type Json,
  type JsonObject,
  MAX_DEPTH,
  nestsTooDeep,
  quote,
  tryParseJson,
} from '../../helpers/json';
import { validate } from './message-validator.generated';

export const MAX_MESSAGE_BYTES = 1024 * 1024;

/** A downlink in TTS's words. TTS leaves out every member that is zero, false or empty. */
export interface TtsDownlink {
  f_port?: number;
  frm_payload?: string;
  decoded_payload?: JsonObject;
  confirmed?: boolean;
  priority?: string;
  correlation_ids?: string[];
  confirmed_retry?: { attempt?: number; max_attempts?: number };
  class_b_c?: { absolute_time?: string; gateways?: Json[] };
  session_key_id?: Json;
}

export interface TtsUplink {
  f_port?: number | null;
  f_cnt?: number | null;
  frm_payload?: string | null;
  decoded_payload?: JsonObject | null;
  decoded_payload_warnings?: Json;
  normalized_payload?: Json;
  normalized_payload_warnings?: Json;
  session_key_id?: Json;
  received_at?: Json;
  rx_metadata?: Json;
  settings?: Json;
  last_battery_percentage?: Json;
  locations?: Json;
  attributes?: Json;
  version_ids?: Json;
}

export const DOWNLINK_EVENTS = ['queued', 'sent', 'ack', 'nack', 'failed'] as const;

export type TtsMessage = {
  end_device_ids: {
    device_id: string;
    application_ids?: { application_id?: string };
    dev_eui?: string | null;
    dev_addr?: Json;
  };
  correlation_ids?: string[] | null;
  received_at?: Json;
  simulated?: boolean | null;
  uplink_message?: TtsUplink | null;
  join_accept?: JsonObject | null;
  location_solved?: JsonObject | null;
  downlink_failed?: { downlink?: TtsDownlink; error?: JsonObject } | null;
} & Partial<Record<`downlink_${'queued' | 'sent' | 'ack' | 'nack'}`, TtsDownlink | null>>;

export function missingIds(member: string): ConnectorError {
  return new ConnectorError(
    'no_device_ids',
    `the message has no end_device_ids.${member}; if the webhook has a field mask (Filter event data), ` +
      'add end_device_ids to it, or clear it',
  );
}

/** The Storage API wraps a message in `result`; the Console and the Events API in `data`. */
function unwrap(value: JsonObject): JsonObject {
  const result = !value.end_device_ids && isObject(value.result) ? value.result : value;
  // The Console's own events, such as a reconnection, have neither identifiers nor data.
  const isEvent = result.identifiers ?? result.data ?? result.isSynthetic ?? result.unique_id;
  if (result.end_device_ids || typeof result.name !== 'string' || !isEvent) return result;
  // The Network Server's and the gateway's copies of a message are still encrypted.
  const isApplications = result.name.startsWith('as.');
  if (isApplications && isObject(result.data) && result.data.end_device_ids) return result.data;
  throw new ConnectorError('other_event', `the event ${quote(result.name)} holds no application message`);
}

function explainOtherFormat(value: JsonObject): ConnectorError {
  if (value.dev_id !== undefined && value.app_id !== undefined) {
    return new ConnectorError('ttn_v2', 'this is a TTN v2 message; only The Things Stack (v3) is supported');
  }
  if (typeof value.code === 'number' && typeof value.message === 'string') {
    return new ConnectorError('api_error', 'this is an error answer of the TTS API, not a message');
  }
  return missingIds('device_id');
}

export function readMessage(value: Json): TtsMessage {
  if (!isObject(value)) throw new ConnectorError('bad_message', 'a message must be a JSON object');
  if (nestsTooDeep(value)) {
    throw new ConnectorError('too_deep', `the message is nested deeper than ${MAX_DEPTH} levels`);
  }
  const message = unwrap(value);
  if (!isObject(message.end_device_ids) || !message.end_device_ids.device_id)
    throw explainOtherFormat(message);
  if (validate(message)) return message as TtsMessage;
  const [error] = validate.errors ?? [];
  const path = error?.instancePath.slice(1).replaceAll('/', '.') ?? 'the message';
  throw new ConnectorError(
    'bad_message',
    `${path} ${error?.message?.replace(',null', '') ?? 'is not valid'}`,
  );
}

export function parseMessage(text: string): TtsMessage {
  const value = tryParseJson(text);
  if (value !== undefined) return readMessage(value);
  const what = text.trim() === '' ? 'empty' : 'not JSON';
  throw new ConnectorError('not_json', `the body is ${what}; the webhook's format must be JSON`);
}

const ENVELOPE = new Set(['end_device_ids', 'correlation_ids', 'received_at', 'simulated', '@type']);

/** Only the presence of a member tells a message's type. */
export function typeOf(message: TtsMessage): string | undefined {
  return Object.entries(message).find(([key, value]) => !ENVELOPE.has(key) && isObject(value))?.[0];
}

/** The id under which TTS's own logs and Console show the message. */
export function correlationIdOf({ correlation_ids: ids }: TtsMessage): string | undefined {
  return (ids?.find((each) => each.startsWith('gs:uplink:')) ?? ids?.[0])?.slice(0, 100);
}

/** What a formatter has said against its own result, as one text. */
export function warningsText(...warnings: (Json | undefined)[]): string {
  if (!warnings.some(Boolean)) return '';
  return warnings
    .flat()
    .filter((each) => typeof each === 'string')
    .join('; ');
}

/** For JSON that is shown, even if it is cut short. TTS puts the key in messages when it leaves encryption to the application. */
export function withoutSessionKey(text: string): string {
  return text.replace(/("app_s_key"\s*:\s*)\{[^{}]*\}?/g, '$1"***"');
}
