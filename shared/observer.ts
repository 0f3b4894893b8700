import type { Command } from './commands/command';
import type { DeviceRef } from './devices/record';
import type { Reason } from './errors';
import type { Heartbeat } from './listen/heartbeats';
import type { Telemetry } from './uplink/telemetry';

/** What became of an uplink. A queued one is seen again when it is delivered or given up. */
export interface UplinkEvent extends DeviceRef {
  result: 'delivered' | 'queued' | 'skipped' | 'deadLettered' | 'lost';
  /** False when it comes out of the retry queue. */
  firstSight: boolean;
  arrivedAtMs: number;
  telemetry?: Telemetry;
  reason?: Reason;
}

/** Counts what happens. It is called on the hot path, so it only notes things in memory. */
export interface Observer {
  uplink(event: UplinkEvent): void;
  /** Once for each command, when its outcome has been reported. */
  commandEnded(command: Command): void;
  listenerAlive(heartbeat: Heartbeat): void;
}
