import { describeTtsError } from '../../systems/tts/api';
import { DOWNLINK_EVENTS, type TtsDownlink, type TtsMessage } from '../../systems/tts/message';
import { COMMAND_PREFIX, idAfter, MAX_PAYLOAD_BYTES, PUSH_PREFIX } from './downlink';
import type { DownlinkEvent } from './downlink-event';
import { withHint } from './hints';

/** TTS's correlation id for a frame that a gateway has heard. */
const UPLINK_PREFIX = 'gs:uplink:';
const MAX_BASE64_LENGTH = (MAX_PAYLOAD_BYTES / 3) * 4;

/** In gRPC's numbers: cancelled, deadline exceeded, internal, unavailable. */
const TEMPORARY_CODES = new Set([1, 4, 13, 14]);

const shortText = (value: unknown): string | undefined =>
  typeof value === 'string' ? value.slice(0, 100) : undefined;

function eventOf(
  message: TtsMessage,
  type: (typeof DOWNLINK_EVENTS)[number],
  downlink: TtsDownlink,
  pushId: string,
): DownlinkEvent {
  const session = shortText(downlink.session_key_id);
  // A field mask may have removed the payload. Such a mask is unlikely to keep the port.
  const empty = !downlink.frm_payload && downlink.f_port !== undefined;
  if (type === 'ack') return { type, pushId };
  const base64 =
    typeof downlink.frm_payload === 'string' ? downlink.frm_payload.slice(0, MAX_BASE64_LENGTH) : undefined;
  if (type === 'queued') return { type, pushId, empty, base64 };
  if (type === 'sent')
    return { type, pushId, empty, base64, atMs: Date.parse(shortText(message.received_at) ?? '') };
  if (type === 'nack') {
    return {
      type,
      pushId,
      session,
      uplink: shortText(message.correlation_ids?.find((id) => id.startsWith(UPLINK_PREFIX))) ?? '',
      attempt: Number(downlink.confirmed_retry?.attempt) || undefined,
    };
  }
  const error = message.downlink_failed?.error;
  const { name = 'downlink_failed', text } = describeTtsError(error);
  const reason = withHint({ code: name, message: `TTS: ${text || 'no reason given'}` });
  return { type, pushId, session, reason, temporary: TEMPORARY_CODES.has(Number(error?.code)) };
}

/** What a TTS message says of one of our commands. Anyone with the right to simulate could forge an ack. */
export function commandEventOf(message: TtsMessage): { id: string; event: DownlinkEvent } | undefined {
  if (message.uplink_message) return undefined;
  const type = DOWNLINK_EVENTS.find((name) => message[`downlink_${name}`]);
  if (!type || message.simulated) return undefined;
  const downlink = type === 'failed' ? message.downlink_failed?.downlink : message[`downlink_${type}`];
  const id = idAfter(COMMAND_PREFIX, downlink?.correlation_ids) ?? '';
  if (!downlink || !/^[0-9a-f]{24}$/.test(id)) return undefined;
  return {
    id,
    event: eventOf(message, type, downlink, idAfter(PUSH_PREFIX, downlink.correlation_ids) ?? ''),
  };
}
