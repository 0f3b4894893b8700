import { eachUntilFailure } from '../../helpers/concurrency';
import { Deadline } from '../../helpers/deadline';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import type { Telemetry } from '../../systems/azure/telemetry';
import { requireApplication } from '../config/load';
import type { Application } from '../config/settings';
import type { DeviceParts } from '../devices/parts';
import { policyOf } from '../devices/policy';
import { type Recipient, recordFor } from '../devices/recipient';
import { type DeviceRecord, type DeviceRef, newRecord } from '../devices/record';
import { type Jobs, newJob } from '../retry/jobs';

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

const SENDS_AT_ONCE = 8;

interface Parts extends DeviceParts {
  destinationOf(application: Application): TelemetrySender;
  jobs: Jobs;
}

/** Telemetry of our own making. A command's outcome goes to the device that the command was sent to. */
export type OwnTelemetry = Telemetry & { recipient?: Recipient };

const queuedTextOf = ({ messageId, properties, body, recipient }: OwnTelemetry): string =>
  JSON.stringify({ messageId, properties, body, recipient });

/** Hands telemetry to its application's destination. */
export class Forwarder {
  constructor(private readonly parts: Parts) {}

  /** The messages of one uplink. Once the first is through, one that fails is queued by itself, so that no try starts over. */
  async sendAll(
    application: Application,
    device: DeviceRecord,
    [first, ...rest]: Telemetry[],
    deadline: Deadline,
  ): Promise<void> {
    const { jobs, clock } = this.parts;
    const destination = this.parts.destinationOf(application);
    if (first) await destination.send(application, device, first, deadline);
    if (rest.length === 0) return;
    await eachUntilFailure(rest, SENDS_AT_ONCE, (telemetry) =>
      destination.send(application, device, telemetry, deadline).catch((error: unknown) => {
        // The whole uplink has been queued.
        if (deadline.hasPassed) throw error;
        const job = newJob('telemetry', device, clock.now(), queuedTextOf(telemetry));
        return jobs.enqueue({ ...job, reason: reasonOf(error) });
      }),
    );
  }

  /** Throws only when the message could be neither sent nor queued. */
  sendOrQueue(ref: DeviceRef, telemetry: OwnTelemetry): Promise<void> {
    const { config, jobs, clock } = this.parts;
    const deadline = new Deadline(clock.now(), config.tuning.forwardDeadlineMs);
    const job = newJob('telemetry', ref, deadline.sinceMs, queuedTextOf(telemetry));
    return jobs.enqueueOnFailure(deadline.race(this.sendOwn(ref, telemetry, deadline)), job);
  }

  async sendOwn(
    ref: DeviceRef,
    { recipient, ...telemetry }: OwnTelemetry,
    deadline: Deadline,
  ): Promise<void> {
    const application = requireApplication(this.parts.config, ref.application);
    const device = recordFor(application, (await this.parts.directory.get(ref)) ?? newRecord(ref), recipient);
    const { whyNot } = policyOf(application, device);
    // A device that is no longer served still owes its commands' outcomes, but is given no new identity for them.
    if (whyNot && application.destination.hasIdentities && !device.assignment)
      throw new ConnectorError('not_served', whyNot);
    await this.sendAll(application, device, [telemetry], deadline);
  }
}
