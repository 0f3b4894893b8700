import type { JsonObject } from '../json';
import type { TtsDownlink } from '../tts/message';
import type { Formatter, Operation } from './network';

export const MAX_PAYLOAD_BYTES = 255;

const PRIORITIES = ['LOWEST', 'LOW', 'BELOW_NORMAL', 'NORMAL', 'ABOVE_NORMAL', 'HIGH', 'HIGHEST'] as const;

export type Priority = (typeof PRIORITIES)[number];

export type Payload =
  { kind: 'bytes'; base64: string } | { kind: 'decoded'; value: JsonObject } | { kind: 'none' };

export interface Downlink {
  port: number;
  confirmed: boolean;
  priority: Priority;
  queue: Operation;
  maxAttempts?: number;
  payload: Payload;
}

/** `AboveNormal`, `ABOVE_NORMAL` or `4`, in any letter case. */
export function readPriority(text: string): Priority | undefined {
  const plain = (name: string): string => name.replace(/[\s_-]/g, '').toUpperCase();
  if (/^\s*\d\s*$/.test(text)) return PRIORITIES[Number(text)];
  return PRIORITIES.find((priority) => plain(priority) === plain(text));
}

/** Standard or URL-safe, with or without padding, as TTS takes it. */
export function readBase64(text: string): Buffer | undefined {
  const digits = text.replace(/={1,2}$/, '');
  const padded = digits.length === text.length || text.length % 4 === 0;
  const valid = /^[A-Za-z0-9+/_-]*$/.test(digits) && digits.length % 4 !== 1 && padded;
  return valid ? Buffer.from(digits, 'base64') : undefined;
}

export function readHex(text: string): Buffer | undefined {
  const digits = text.replace(/^0x/i, '').replace(/[\s:-]/g, '');
  return /^[0-9a-f]*$/i.test(digits) && digits.length % 2 === 0 ? Buffer.from(digits, 'hex') : undefined;
}

export function toTtsDownlink(downlink: Downlink, correlationIds: string[]): TtsDownlink {
  const { port, confirmed, priority, maxAttempts, payload } = downlink;
  return {
    f_port: port,
    confirmed,
    priority,
    correlation_ids: correlationIds,
    // TTS refuses empty bytes, but makes an empty frame of an empty object.
    ...(payload.kind === 'bytes'
      ? { frm_payload: payload.base64 }
      : { decoded_payload: payload.kind === 'decoded' ? payload.value : {} }),
    // Without `attempt`, TTS counts from 0 and transmits once too often.
    ...(confirmed && maxAttempts ? { confirmed_retry: { attempt: 1, max_attempts: maxAttempts } } : {}),
  };
}

/** Whether an empty frame would mean that the formatter has lost the payload. */
export function needsFormatter({ payload }: Downlink): boolean {
  return payload.kind === 'decoded' && Object.keys(payload.value).length > 0;
}

/** Why TTS would answer 200 and yet queue an empty or a wrong frame. */
export function whyUnencodable({ payload }: Downlink, formatter: Formatter | undefined): string | undefined {
  if (formatter === 'none') {
    return 'the device has no downlink payload formatter, so TTS would send an empty frame; add one, or send base64';
  }
  if (formatter !== 'cayenne' || payload.kind !== 'decoded') return undefined;
  const values = Object.entries(payload.value).flatMap(([key, value]) =>
    /^value_\d+$/.test(key) && Number(key.slice(6)) <= 255 && typeof value === 'number' ? [value] : [],
  );
  if (values.length === 0) {
    return 'Cayenne LPP encodes only numbers named value_N, so TTS would send an empty frame';
  }
  const overflows = values.some((value) => value < -327.68 || value > 327.67);
  return overflows
    ? 'Cayenne LPP holds values from -327.68 to 327.67, so TTS would send a wrong one'
    : undefined;
}
