import { describeTtsError } from '../../systems/tts/api';
import { DOWNLINK_EVENTS, type TtsDownlink, type TtsMessage } from '../../systems/tts/message';
import { COMMAND_PREFIX } from './command';
import type { Event } from './life-cycle';

/** TTS sorts correlation ids and adds its own, so ours is found by its prefix. */
export function commandIdOf(downlink: TtsDownlink | undefined): string | undefined {
  const id = downlink?.correlation_ids
    ?.find((each) => each.startsWith(COMMAND_PREFIX))
    ?.slice(COMMAND_PREFIX.length);
  return id !== undefined && /^[0-9a-f]{24}$/.test(id) ? id : undefined;
}

/** What a TTS message says of one of our commands. Anyone with the right to simulate could forge an ack. */
export function commandEventOf(message: TtsMessage): { id: string; event: Event } | undefined {
  const type = DOWNLINK_EVENTS.find((name) => message[`downlink_${name}`]);
  if (!type || message.simulated) return undefined;
  const downlink =
    (type === 'failed' ? message.downlink_failed?.downlink : message[`downlink_${type}`]) ?? undefined;
  const id = commandIdOf(downlink);
  if (id === undefined || !downlink) return undefined;
  switch (type) {
    case 'ack':
      return { id, event: { type } };
    case 'nack':
      return { id, event: { type, attempt: Number(downlink.confirmed_retry?.attempt) || undefined } };
    case 'failed': {
      const { name = 'downlink_failed', text } = describeTtsError(message.downlink_failed?.error);
      return { id, event: { type, reason: { code: name, message: `TTS: ${text || 'no reason given'}` } } };
    }
    default:
      // A field mask may have removed the payload. It would be odd to remove that and keep the port.
      return { id, event: { type, empty: !downlink.frm_payload && downlink.f_port !== undefined } };
  }
}
