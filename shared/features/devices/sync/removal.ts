import type { TtsApi } from '../../../systems/tts/api';
import type { RegistryDevice } from '../../../systems/tts/registry';
import type { Application } from '../../config/settings';
import { policyOf } from '../policy';
import type { DeviceRecord, Place } from '../record';
import { type Listing, lookUp } from './listing';
import type { Pass } from './pass';
import { isDecided, type Records } from './records';

/** Any share of a small fleet is large. */
const ALWAYS_ALLOWED = 2;

export const placeOf = (record: DeviceRecord): Place | undefined =>
  record.handedOverAtMs === undefined ? (record.assignment ?? record.servedAs) : undefined;

function isTooMany(leaving: number, fleet: number, maxPercent: number): boolean {
  return leaving > Math.max(maxPercent > 0 ? ALWAYS_ALLOWED : 0, (fleet * maxPercent) / 100);
}

/** Whether `onRemoved` has yet to be applied to the device's identity. */
export function awaitsOnRemoved({ onRemoved, broker }: Application, record: DeviceRecord): boolean {
  const applies = onRemoved !== 'keep' && !broker && record.listed === true && placeOf(record) !== undefined;
  return applies && record.retirement?.action !== onRemoved;
}

/** Writes down the clean-up that a device is due, if any. */
function retired({ application, parts }: Pass, record: DeviceRecord): DeviceRecord {
  // The registry never had it, so the identity that an earlier release gave it may be someone else's.
  if (!record.listed) return { ...record, assignment: undefined, servedAs: undefined };
  const place = placeOf(record);
  const { onRemoved: action, dps, broker } = application;
  if (!place || broker || (action === 'keep' && !dps?.serviceConnectionString)) return record;
  const { hub, deviceId } = place;
  return {
    ...record,
    retirement: { ...record.retirement, hub, deviceId, action, done: false, atMs: parts.clock.now() },
  };
}

export const isServed = (application: Application, record: DeviceRecord): boolean =>
  !policyOf(application, record).whyNot;

/** Whether its leaving counts towards `sync.maxRemovedPercent`. */
export const isAtStake = (application: Application, record: DeviceRecord): boolean =>
  record.listed === true && (isServed(application, record) || awaitsOnRemoved(application, record));

/** An identity is not retired on a guess, over a typing error, or on a message's word. */
export function isSurelyOff({ application }: Pass, record: DeviceRecord, listing: Listing): boolean {
  if (!awaitsOnRemoved(application, record)) return false;
  if (record.removed) return true;
  const listed = { ...record, ...listing.devices.get(record.device) };
  const { whyNot, warnings } = policyOf(application, listed);
  return (
    !isServed(application, record) &&
    whyNot !== undefined &&
    isDecided(listing, listed.attributes) &&
    warnings.length === 0
  );
}

/** Says so in the report when too many would go. `fleet` includes them. */
export function holdsBack(pass: Pass, atStake: number, fleet: number): boolean {
  const { maxRemovedPercent } = pass.parts.config.sync;
  if (pass.options.allowMassRemoval || !isTooMany(atStake, fleet, maxRemovedPercent)) return false;
  pass.report.held = atStake;
  const message =
    `${atStake} of ${fleet} devices are gone from The Things Stack or switched off, which is over ` +
    `sync.maxRemovedPercent (${maxRemovedPercent}), so none was removed; if that is meant, run ttn-azure sync --allow-mass-removal`;
  pass.fail({ code: 'mass_removal', message });
  return true;
}

/** While the guard holds, only ids that the registry never had may go: clearing those touches nothing in Azure. */
export const letThrough = (leavers: DeviceRecord[], isHeld: boolean): DeviceRecord[] =>
  leavers.filter(({ listed }) => !isHeld || !listed);

/**
 * Marks devices as removed or retired, and calls no Azure. One that the listing lacks is looked up first.
 * Gives those that the registry turned out to have.
 */
export async function markLeavers(
  pass: Pass,
  api: TtsApi,
  { records, listing }: { records: Records; listing: Listing },
  leavers: DeviceRecord[],
): Promise<Listing['devices']> {
  const { application, options, parts } = pass;
  const found = new Map<string, RegistryDevice>();
  const retire = (record: DeviceRecord): Promise<void> =>
    records.update(record, (current) => (isServed(application, current) ? current : retired(pass, current)));
  await pass.each(leavers, async (record) => {
    if (record.removed === true || listing.devices.has(record.device)) return retire(record);
    const listed = await lookUp(pass, api, record.device);
    if (listed) {
      found.set(record.device, listed);
      if (isSurelyOff(pass, record, { ...listing, devices: found })) await retire(record);
      return;
    }
    if (!options.dryRun) await parts.onRemoved(record);
    await records.update(record, (current) =>
      retired(pass, { ...current, removed: true, problem: undefined }),
    );
    pass.did('removed', record);
  });
  return found;
}
