import { isDeepStrictEqual } from 'node:util';
import { eachUntilFailure } from '../../../helpers/concurrency';
import type { Stored } from '../../../systems/storage/table';
import { type Attributes } from '../../../systems/tts/attributes';
import type { RegistryDevice } from '../../../systems/tts/registry';
import type { Application } from '../../config/settings';
import { decidesForItself, policyOf } from '../policy';
import { confirmed, type DeviceRecord, type DeviceRef, hasLeft, newRecord } from '../record';
import type { SlotRange } from '../slots';
import { sameRecord } from '../store';
import type { Devices } from './listing';
import type { Pass } from './pass';

const READS_AT_ONCE = 32;

/** Records that are in line with the registry, and ready for the work at the destination. */
export interface Batch {
  records: Records;
  /** The records of the devices that should have an identity. */
  served(): DeviceRecord[];
  /** The application may have other devices that need an identity, as when its listing has failed. */
  isPartial: boolean;
}

export const isServed = (application: Application, record: DeviceRecord): boolean =>
  !policyOf(application, record).whyNot;

function withFacts(
  application: Application,
  record: DeviceRecord,
  { name, devEui, attributes, versionIds }: RegistryDevice,
  shared: Attributes,
): DeviceRecord {
  const applicationAttributes = { ...record.applicationAttributes, ...shared };
  const next = { ...confirmed(record), name, devEui, attributes, versionIds, applicationAttributes };
  return isServed(application, next) ? { ...next, everEnabled: true } : next;
}

/** Whether the attributes that could be read are enough to say if the device is served. */
export const isDecided = (shared: Attributes, own: Attributes): boolean =>
  'deviceintegrationdefault' in shared || decidesForItself(own);

/** Some or all of an application's records, as the pass last saw or wrote them. */
export class Records {
  private readonly rows = new Map<string, { value: DeviceRecord; etag?: string }>();

  private constructor(private readonly pass: Pass) {}

  /** Stops one record past `limit`. */
  static async read(
    pass: Pass,
    { slots, limit = Infinity }: { slots?: SlotRange[]; limit?: number },
  ): Promise<Records> {
    const { application, options, parts } = pass;
    const records = new Records(pass);
    for await (const row of parts.store.list(application.id, { slots, readOnly: options.dryRun })) {
      if (records.rows.set(row.value.device, row).size > limit) break;
    }
    return records;
  }

  static async of(pass: Pass, devices: Iterable<string>): Promise<Records> {
    const records = new Records(pass);
    await eachUntilFailure([...devices], READS_AT_ONCE, async (device) => {
      const row = await pass.parts.store.row({ application: pass.application.id, device });
      if (row) records.rows.set(device, row);
    });
    return records;
  }

  get size(): number {
    return this.rows.size;
  }

  get(device: string): DeviceRecord | undefined {
    return this.rows.get(device)?.value;
  }

  all(): DeviceRecord[] {
    return [...this.rows.values()].map(({ value }) => value);
  }

  /** A dry run changes only this copy. */
  async update(ref: DeviceRef, change: (record: DeviceRecord) => DeviceRecord): Promise<void> {
    const { options, parts } = this.pass;
    const row = this.rows.get(ref.device);
    const known: Stored<DeviceRecord> | undefined = row?.etag
      ? { value: row.value, etag: row.etag }
      : undefined;
    const value = options.dryRun
      ? change(row?.value ?? newRecord(ref))
      : await parts.directory.update(ref, change, { known });
    this.rows.set(ref.device, { value });
  }

  /**
   * Writes the records that differ from the listed `devices`, or from `shared`, the application's attributes. With
   * `stampsAll`, it also writes the time into the others. `undecided` devices get no record, since nobody can say
   * whether they are served. `unwritten` devices have failed, or there was no time for them.
   */
  async follow(
    devices: Devices,
    shared: Attributes,
    { stampsAll = false } = {},
  ): Promise<{ undecided: number; unwritten: number }> {
    const { pass } = this;
    const { application } = pass;
    const changed: (DeviceRef & { listed: RegistryDevice; seen: DeviceRecord | undefined })[] = [];
    let [undecided, written] = [0, 0];
    for (const [device, listed] of devices) {
      const { warnings } = policyOf(application, { ...listed, applicationAttributes: shared });
      for (const warning of warnings) pass.warn(warning, device);
      const seen = this.rows.get(device)?.value;
      if (!seen && !isDecided(shared, listed.attributes)) undecided++;
      else if (!seen || stampsAll || !sameRecord(withFacts(application, seen, listed, shared), seen))
        changed.push({ application: application.id, device, listed, seen });
    }
    await pass.each(changed, async ({ listed, seen, ...ref }) => {
      await this.update(ref, (current) => {
        // A message that came during the pass may be newer than the listing.
        const hasNewMessage = !isDeepStrictEqual(current.attributesInMessages, seen?.attributesInMessages);
        const attributes = hasNewMessage ? current.attributes : listed.attributes;
        const factsAtMs = Math.max(current.factsAtMs ?? 0, pass.report.startedAtMs);
        return withFacts(application, { ...current, factsAtMs }, { ...listed, attributes }, shared);
      });
      if (!seen || hasLeft(seen)) pass.did('added', ref);
      written++;
    });
    pass.report.pending += undecided;
    return { undecided, unwritten: changed.length - written };
  }
}
