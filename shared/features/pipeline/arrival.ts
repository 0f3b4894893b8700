import type { Deadline } from '../../helpers/deadline';
import { ErrorCode } from '../../helpers/error-codes';
import type { TtsMessage } from '../../systems/tts/message';
import type { DeviceRef } from '../devices/record';
import { receivedAtMsOf } from '../uplink/telemetry';

/** How a message has reached the pipeline. */
export type Origin =
  /** Its sender will not offer it again, and anyone with the webhook's secret may have made it up. */
  | { kind: 'webhook' }
  /** It came over our own connection to the network server, and comes again after a failure. */
  | { kind: 'subscription' }
  /**
   * It was fetched from the network server's storage. `isTimer`: nobody reads the pass's report. A failure with one
   * of the `rethrown` codes is left to the catch-up, and not queued.
   */
  | { kind: 'catchUp'; isTimer: boolean; rethrown: ErrorCode[] }
  | { kind: 'retry'; wasRecovered: boolean };

/** A message of a known application, in the form that TTS gives it. */
export interface Arrival {
  application: string;
  message: TtsMessage;
  /** As it came. This is what is queued. */
  text: string;
  arrivedAtMs: number;
  origin: Origin;
  deadline: Deadline;
}

export const isLive = ({ kind }: Origin): boolean => kind === 'webhook' || kind === 'subscription';

/** The catch-up has fetched it, so later uplinks of its device may have come already. */
export const isRecovered = (origin: Origin): boolean =>
  origin.kind === 'retry' ? origin.wasRecovered : origin.kind === 'catchUp';

export const senderOf = ({ application, message }: Arrival): DeviceRef => ({
  application,
  device: message.end_device_ids.device_id,
});

/** When the network server received it. */
export const sentAtMsOf = ({ message, arrivedAtMs }: Arrival): number =>
  Math.min(arrivedAtMs, receivedAtMsOf(message, arrivedAtMs));
