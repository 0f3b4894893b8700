import type { Telemetry } from '../../systems/azure/telemetry';
import type { Application } from '../config/settings';
import type { DeviceRecord } from '../devices/record';

/** A caller that stops waiting queues the message instead. Sending it as well would double it. */
export interface Attempt {
  abandoned: boolean;
  /** When the message arrived, or was replayed. A refusal from before then is not held against it. */
  sinceMs: number;
  /** Set while the destination itself is being waited for, so that it learns of a missed deadline. */
  onAbandoned?: () => void;
}

export interface Destination {
  /** Resolves once the destination has the message. */
  send(application: Application, device: DeviceRecord, telemetry: Telemetry, attempt: Attempt): Promise<void>;
}
