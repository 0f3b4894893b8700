import type { Command } from '../../../features/commands/command';
import { deviceKey, type DeviceRef } from '../../../features/devices/record';
import type { Note } from '../../../features/listen/share';
import { reasonOf } from '../../../helpers/errors';
import { HOUR_MS } from '../../../helpers/time';
import { WriteBehind } from '../../../helpers/write-behind';
import type { TtsMessage } from '../../../systems/tts/message';
import type { DestinationParts } from '../../adapter';
import { factsOf, mergeFacts } from './facts';
import { WritableStore } from './writable-store';

/** Short, since an instance can end at any time. It is the listener that keeps twin.minReportSeconds. */
const GATHER_MS = 500;
/** A report that cannot be sent is dropped at this age. The device's next uplink brings a newer one. */
const RETRY_FOR_MS = HOUR_MS;

/** Passes what belongs in a twin to the listener that holds the device's links. */
export class TwinReports {
  private readonly buffer: WriteBehind<Note & { kind: 'report' }>;
  private readonly writable: WritableStore;

  constructor(private readonly parts: DestinationParts) {
    this.buffer = new WriteBehind({
      clock: parts.clock,
      delayMs: GATHER_MS,
      maxKeys: parts.config.tuning.cachedDevices,
      merge: (older, newer) => ({ ...newer, facts: mergeFacts(older.facts, newer.facts) }),
      write: (report) =>
        parts.notes.send(report).catch((error: unknown) => {
          if (Object.values(report.facts).some(({ atMs }) => atMs > parts.clock.now() - RETRY_FOR_MS))
            throw error;
        }),
      onError: (error) => parts.log.warn('twin_report_delayed', { ...reasonOf(error) }),
    });
    this.writable = new WritableStore(parts.account);
  }

  /** Neither waits nor throws: a twin must not hold up an uplink. */
  add({ application, device }: DeviceRef, message: TtsMessage, arrivedAtMs: number): void {
    const withGeopoint = this.parts.config.applications.get(application)?.twin.position ?? false;
    const facts = factsOf(message, arrivedAtMs, withGeopoint);
    if (Object.keys(facts).length === 0) return;
    this.buffer.add(deviceKey({ application, device }), { kind: 'report', application, device, facts });
  }

  /** Stores a writable property's outcome, for the listener to acknowledge now or when it is back. */
  async ended(command: Command): Promise<void> {
    if (command.origin !== 'twin' || !command.context) return;
    const { application, device } = command;
    await this.writable.conclude(command);
    await this.parts.notes.send({ kind: 'acknowledge', application, device });
  }

  stop(): Promise<void> {
    return this.buffer.stop();
  }
}
