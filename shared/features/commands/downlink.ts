import { type JsonObject, quote } from '../../helpers/json';
import { isoTime } from '../../helpers/time';
import type { TtsDownlink } from '../../systems/tts/message';
import type { Formatter, Operation } from '../../systems/tts/network';
import type { Priority } from '../../systems/tts/priority';

export const MAX_PAYLOAD_BYTES = 255;

// The correlation ids that tie TTS's queues and events to commands.
export const COMMAND_PREFIX = 'az:Command:';
export const PUSH_PREFIX = 'az:Push:';
export const LOCK_TOKEN_PREFIX = 'az:LockToken:';

export type Payload =
  { kind: 'bytes'; base64: string } | { kind: 'decoded'; value: JsonObject } | { kind: 'none' };

export interface Downlink {
  port: number;
  confirmed: boolean;
  priority: Priority;
  queue: Operation;
  maxAttempts?: number;
  payload: Payload;
  /** The sender says that the device may get the downlink twice. */
  repeatable?: boolean;
  /** For class B and C: when to transmit, and through which gateways. */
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

/** TTS sorts correlation ids and adds its own, so ours are found by their prefix. */
export function idAfter(prefix: string, ids: string[] | undefined): string | undefined {
  return ids?.find((each) => each.startsWith(prefix))?.slice(prefix.length);
}

/** Whether the correlation ids are those of a command's latest push. */
export const isPushOf = ({ id, push }: { id: string; push?: { id: string } }, ids?: string[]): boolean =>
  idAfter(COMMAND_PREFIX, ids) === id && (idAfter(PUSH_PREFIX, ids) ?? '') === push?.id;

/** Whether an empty frame would mean that the formatter has lost the payload. */
export function needsFormatter({ payload }: Downlink): boolean {
  return payload.kind === 'decoded' && Object.keys(payload.value).length > 0;
}

/** Why TTS would answer 200 and yet queue an empty or a wrong frame. */
export function whyUnencodable({ payload }: Downlink, formatter: Formatter | undefined): string | undefined {
  if (formatter === 'none') {
    return 'the device has no downlink payload formatter, so TTS would send an empty frame; add one, or send hex or base64';
  }
  if (formatter !== 'cayenne' || payload.kind !== 'decoded') return undefined;
  for (const [key, value] of Object.entries(payload.value)) {
    const member = `${quote(key)} as ${JSON.stringify(value).slice(0, 64)}`;
    if (!/^value_\d+$/.test(key) || Number(key.slice(6)) > 255 || typeof value !== 'number')
      return `Cayenne LPP encodes only numbers named value_N, so TTS would leave out ${member}`;
    if (value < -327.68 || value > 327.67)
      return `Cayenne LPP holds values from -327.68 to 327.67, so TTS would not send ${member}`;
    // TTS cuts the hundredths off, and 1.15 times 100 is just under 115.
    const sent = Math.trunc(value * 100) / 100;
    if (sent !== value)
      return `TTS's Cayenne LPP would send ${quote(key)} as ${sent}, and not ${value}; send bytes`;
  }
  return undefined;
}
