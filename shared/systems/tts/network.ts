import type { TtsDownlink } from './message';

export type Operation = 'push' | 'replace';

/**
 * `queued`: the network server has it. `published`: it is on its way, and an event will say whether it
 * arrived. `handedOver`: it is on its way, and nothing more will ever be heard.
 */
export type PushResult = 'queued' | 'published' | 'handedOver';

export type Formatter = 'none' | 'cayenne' | 'other';

/** A device's queue. It never shows the downlink in flight. */
export type Listing = TtsDownlink[] | 'unreadable' | 'noDevice';

/** What the Network Server knows of a device. */
export interface RadioState {
  session: string | undefined;
  /** It has joined, and not yet spoken in the new session. */
  joining: boolean;
  classA: boolean;
  /** The correlation ids of the confirmed downlink that the next uplink decides. */
  inFlight: string[] | undefined;
  /** Changes whenever anything is transmitted to the device. */
  activity: string;
}

/** One application's downlink queues, on whatever network server it uses. */
export interface Network {
  /** Whether it tells what becomes of a downlink. */
  readonly reportsEvents: boolean;
  /**
   * Throws `push_unknown` when the push may have arrived, and `push_denied` when only the server's word says
   * that it did not. Any other error means that it did not, and `retryable` says whether to try again.
   */
  push(device: string, operation: Operation, downlink: TtsDownlink): Promise<PushResult>;
  list(device: string): Promise<Listing>;
  /** Makes the queue these listed items. */
  keepOnly(device: string, listed: TtsDownlink[]): Promise<void>;
  /** `undefined` when it cannot be seen. */
  formatter(device: string): Promise<Formatter | undefined>;
  /** `undefined` when it cannot be seen. */
  radioState(device: string): Promise<RadioState | undefined>;
  /** When the device may make its next call. Asking books the turn. Throws while the server is not answering. */
  turnAtMs(device: string, call: 'read' | 'write'): number;
}
