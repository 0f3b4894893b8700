import type { TtsDownlink } from './message';

export type Operation = 'push' | 'replace';

/**
 * `queued`: the network server has it. `published`: it is on its way, and an event will say whether it
 * arrived. `handedOver`: it is on its way, and nothing more will ever be heard.
 */
export type PushResult = 'queued' | 'published' | 'handedOver';

export type Formatter = 'none' | 'cayenne' | 'other';

/** One application's downlink queues, on whatever network server it uses. */
export interface Network {
  /**
   * Throws `push_unknown` when the push may have arrived. Any other error means that it did not, and
   * `retryable` says whether it is worth another try.
   */
  push(device: string, operation: Operation, downlink: TtsDownlink): Promise<PushResult>;
  /** `undefined` when the queue cannot be seen. It never shows the downlink in flight. */
  list(device: string): Promise<TtsDownlink[] | undefined>;
  /** Makes the queue these listed items. */
  keepOnly(device: string, listed: TtsDownlink[]): Promise<void>;
  /** `undefined` when it cannot be seen. */
  formatter(device: string): Promise<Formatter | undefined>;
}
