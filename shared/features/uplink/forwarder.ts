import { eachUntilFailure } from '../../helpers/concurrency';
import { ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import { type Clock, withDeadline } from '../../helpers/time';
import type { Telemetry } from '../../systems/azure/telemetry';
import { requireApplication } from '../config/load';
import type { Application, Config } from '../config/settings';
import type { Directory } from '../devices/directory';
import { policyOf } from '../devices/policy';
import { type Recipient, recordFor } from '../devices/recipient';
import { type DeviceRecord, type DeviceRef, newRecord } from '../devices/record';
import { type Job, type Jobs, newJob } from '../retry/jobs';
import type { Attempt, Destination } from './destination';

const SENDS_AT_ONCE = 8;

interface Parts {
  config: Config;
  directory: Directory;
  destinationOf(application: Application): Promise<Destination>;
  jobs: Jobs;
  clock: Clock;
}

/** Telemetry of our own making. A command's outcome goes to the device that the command was sent to. */
export type OwnTelemetry = Telemetry & { recipient?: Recipient };

const queuedTextOf = ({ messageId, properties, body, recipient }: OwnTelemetry): string =>
  JSON.stringify({ messageId, properties, body, recipient });

/** Gets things to their destination: at once if that is quick, else through the retry queue. */
export class Forwarder {
  constructor(private readonly parts: Parts) {}

  /** Throws only when the work failed and could not be queued either. */
  async nowOrLater<T>(
    startedAtMs: number,
    work: (attempt: Attempt) => Promise<T>,
    jobOf: () => Job,
  ): Promise<T | { result: 'queued'; reason: Reason }> {
    const { config, clock } = this.parts;
    const { forwardDeadlineMs } = config.tuning;
    const leftMs = forwardDeadlineMs - Math.min(forwardDeadlineMs, clock.now() - startedAtMs);
    const attempt: Attempt = { abandoned: false, sinceMs: startedAtMs };
    try {
      return await withDeadline(work(attempt), leftMs, 'the first try');
    } catch (error) {
      attempt.abandoned = true;
      attempt.onAbandoned?.();
      const reason = reasonOf(error);
      await this.later({ ...jobOf(), reason });
      return { result: 'queued', reason };
    }
  }

  later(job: Job): Promise<void> {
    return this.parts.jobs.enqueue(job);
  }

  async send(
    application: Application,
    device: DeviceRecord,
    telemetry: Telemetry,
    attempt: Attempt,
  ): Promise<void> {
    return (await this.parts.destinationOf(application)).send(application, device, telemetry, attempt);
  }

  /** The messages of one uplink. Once the first is through, one that fails is queued by itself, so that no try starts over. */
  async sendAll(
    application: Application,
    device: DeviceRecord,
    [first, ...rest]: Telemetry[],
    attempt: Attempt,
  ): Promise<void> {
    if (first) await this.send(application, device, first, attempt);
    if (rest.length === 0) return;
    await eachUntilFailure(rest, SENDS_AT_ONCE, (telemetry) =>
      this.send(application, device, telemetry, attempt).catch((error: unknown) => {
        // The whole uplink has been queued.
        if (attempt.abandoned) throw error;
        const job = newJob('telemetry', device, this.parts.clock.now(), queuedTextOf(telemetry));
        return this.later({ ...job, reason: reasonOf(error) });
      }),
    );
  }

  /** It is as safe as an uplink. */
  async sendOrQueue(ref: DeviceRef, telemetry: OwnTelemetry): Promise<void> {
    const nowMs = this.parts.clock.now();
    await this.nowOrLater(
      nowMs,
      (attempt) => this.sendFor(ref, telemetry, attempt),
      () => newJob('telemetry', ref, nowMs, queuedTextOf(telemetry)),
    );
  }

  async sendFor(ref: DeviceRef, { recipient, ...telemetry }: OwnTelemetry, attempt: Attempt): Promise<void> {
    const application = requireApplication(this.parts.config, ref.application);
    const device = recordFor(application, (await this.parts.directory.get(ref)) ?? newRecord(ref), recipient);
    const { whyNot } = policyOf(application, device);
    // A device that is no longer served still owes its commands' outcomes, but is given no new identity for them.
    if (whyNot && !application.broker && !device.assignment) throw new ConnectorError('not_served', whyNot);
    await this.send(application, device, telemetry, attempt);
  }
}
