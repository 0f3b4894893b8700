import type { JsonObject } from '../../helpers/json';
import { isoTime } from '../../helpers/time';
import type { TtsDownlink } from '../../systems/tts/message';
import type { Formatter, Operation } from '../../systems/tts/network';
import type { Priority } from '../../systems/tts/priority';

export const MAX_PAYLOAD_BYTES = 255;

export type Payload =
  { kind: 'bytes'; base64: string } | { kind: 'decoded'; value: JsonObject } | { kind: 'none' };

export interface Downlink {
  port: number;
  confirmed: boolean;
  priority: Priority;
  queue: Operation;
  maxAttempts?: number;
  payload: Payload;
  /** Its sender says that the device may get it twice. */
  repeatable?: boolean;
  /** For class B and C: when to transmit it, and through which gateways. */
  sendAtMs?: number;
  gateways?: string[];
}

export function toTtsDownlink(downlink: Downlink, correlationIds: string[]): TtsDownlink {
  const { port, confirmed, priority, maxAttempts, payload, sendAtMs, gateways } = downlink;
  const class_b_c = {
    absolute_time: sendAtMs === undefined ? undefined : isoTime(sendAtMs),
    gateways: gateways?.map((gateway_id) => ({ gateway_ids: { gateway_id } })),
  };
  return {
    f_port: port,
    confirmed,
    priority,
    correlation_ids: correlationIds,
    // TTS refuses empty bytes, but makes an empty frame of an empty object.
    ...(payload.kind === 'bytes'
      ? { frm_payload: payload.base64 }
      : { decoded_payload: payload.kind === 'decoded' ? payload.value : {} }),
    ...((sendAtMs ?? gateways) ? { class_b_c } : {}),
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
