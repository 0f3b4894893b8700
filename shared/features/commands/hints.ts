import type { Reason } from '../../helpers/errors';
import type { Downlink } from './downlink';

/** What to do about TTS's refusals, by its name for them. */
const HINTS = new Map([
  ['absolute_time', 'a set time needs a gateway with GPS time near the device'],
  [
    'downlink_expired',
    'the set time passed before it could be sent; a class A device cannot be reached at a set time',
  ],
  ['no_downlink_path', 'a multicast group needs Gateways, and each of them must be connected'],
  ['confirmed_multicast_downlink', 'a multicast group cannot acknowledge, so leave out Confirmed'],
]);

const NO_PAYLOAD =
  "a command with no parameter reaches the device's formatter as null; give the method a payload, or send one";

export function withHint({ code, message }: Reason, downlink?: Downlink): Reason {
  const onNull = (code === 'script' || code === 'output_errors') && downlink?.payload.kind === 'none';
  const hint = onNull ? NO_PAYLOAD : HINTS.get(code);
  return { code, message: hint ? `${message}; ${hint}` : message };
}
