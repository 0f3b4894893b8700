import type { Deadline } from '../../helpers/deadline';
import type { Telemetry } from '../../systems/azure/telemetry';
import type { Application } from '../config/settings';
import type { DeviceRecord } from '../devices/record';

/** Where an application's telemetry goes. */
export interface TelemetrySender {
  /** Resolves once the destination has the message. It must not begin to send once the deadline has passed. */
  send(
    application: Application,
    device: DeviceRecord,
    telemetry: Telemetry,
    deadline: Deadline,
  ): Promise<void>;
}
