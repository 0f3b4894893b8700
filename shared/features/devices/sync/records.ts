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
import type { Listing } from './listing';
import type { Pass } from './pass';

const READS_AT_ONCE = 32;

export const factsOf = ({ name, devEui, attributes, versionIds }: DeviceRecord): RegistryDevice => ({
  name,
  devEui,
  attributes,
  versionIds,
});

function withFacts(
  application: Application,
  record: DeviceRecord,
  { name, devEui, attributes, versionIds }: RegistryDevice,
  shared: Attributes,
): DeviceRecord {
  const applicationAttributes = { ...record.applicationAttributes, ...shared };
  const next = { ...confirmed(record), name, devEui, attributes, versionIds, applicationAttributes };
  return policyOf(application, next).whyNot ? next : { ...next, everEnabled: true };
}

/** Whether the listing is enough to say if the device is served. */
export const isDecided = ({ shared }: Listing, attributes: Attributes): boolean =>
  'deviceintegrationdefault' in shared || decidesForItself(attributes);

/** Some or all of an application's records, as the pass last saw or wrote them. */
export class Records {
  private readonly rows = new Map<string, { value: DeviceRecord; etag?: string }>();

  private constructor(private readonly pass: Pass) {}

  /** It stops one past `limit`. */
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
   * Writes what the listing says anew. With `stampsAll`, a record that agrees with it gets its time too.
   * `undecided` devices get no record, and `unwritten` ones have failed or were left over.
   */
  async follow(
    listing: Listing,
    { stampsAll = false } = {},
  ): Promise<{ undecided: number; unwritten: number }> {
    const { pass } = this;
    const { application } = pass;
    const changed: (DeviceRef & { listed: RegistryDevice; seen: DeviceRecord | undefined })[] = [];
    let [undecided, written] = [0, 0];
    for (const [device, listed] of listing.devices) {
      const { warnings } = policyOf(application, { ...listed, applicationAttributes: listing.shared });
      for (const warning of warnings) pass.warn(warning, device);
      const seen = this.rows.get(device)?.value;
      if (!seen && !isDecided(listing, listed.attributes)) undecided++;
      else if (!seen || stampsAll || !sameRecord(withFacts(application, seen, listed, listing.shared), seen))
        changed.push({ application: application.id, device, listed, seen });
    }
    await pass.each(changed, async ({ listed, seen, ...ref }) => {
      await this.update(ref, (current) => {
        // A message that came during the pass may be newer than the listing.
        const spoke = !isDeepStrictEqual(current.attributesInMessages, seen?.attributesInMessages);
        const attributes = spoke ? current.attributes : listed.attributes;
        const factsAtMs = Math.max(current.factsAtMs ?? 0, pass.report.startedAtMs);
        return withFacts(application, { ...current, factsAtMs }, { ...listed, attributes }, listing.shared);
      });
      if (!seen || hasLeft(seen)) pass.did('added', ref);
      written++;
    });
    pass.report.pending += undecided;
    return { undecided, unwritten: changed.length - written };
  }
}
