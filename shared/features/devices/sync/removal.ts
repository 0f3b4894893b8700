import type { TtsApi } from '../../../systems/tts/api';
import type { Application } from '../../config/settings';
import { policyOf } from '../policy';
import type { DeviceRecord, Place } from '../record';
import { isGone, type Listing } from './listing';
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
function awaitsOnRemoved({ onRemoved, broker }: Application, record: DeviceRecord): boolean {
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

/** Marks the devices that have left TTS or been switched off, unless they are too many. It calls no Azure. */
export async function markLeavers(
  pass: Pass,
  api: TtsApi,
  records: Records,
  listing: Listing,
): Promise<void> {
  const { application, options, parts, report } = pass;
  const all = records.all();
  const isServed = (record: DeviceRecord): boolean => !policyOf(application, record).whyNot;
  const isMissing = (record: DeviceRecord): boolean => !record.removed && !listing.devices.has(record.device);
  // An identity is not retired on a guess, over a typing error, or on a message's word.
  const isSurelyOff = (record: DeviceRecord): boolean => {
    if (record.removed) return true;
    const listed = { ...record, ...listing.devices.get(record.device) };
    const { whyNot, warnings } = policyOf(application, listed);
    return (
      !isServed(record) &&
      whyNot !== undefined &&
      isDecided(listing, listed.attributes) &&
      warnings.length === 0
    );
  };
  const leavers = all.filter(
    (record) => isMissing(record) || (awaitsOnRemoved(application, record) && isSurelyOff(record)),
  );
  if (!listing.complete) {
    if (report.problems.length === 0) report.pending += leavers.length;
    return;
  }

  const atStake = leavers.filter(
    (record) => record.listed && (isServed(record) || awaitsOnRemoved(application, record)),
  );
  const fleet = new Set([...all.filter((record) => record.listed && isServed(record)), ...atStake]).size;
  const { maxRemovedPercent } = parts.config.sync;
  const isHeld = !options.allowMassRemoval && isTooMany(atStake.length, fleet, maxRemovedPercent);
  if (isHeld) {
    report.held = atStake.length;
    const message =
      `${atStake.length} of ${fleet} devices are gone from The Things Stack or switched off, which is over ` +
      `sync.maxRemovedPercent (${maxRemovedPercent}), so none was removed; if that is meant, run ttn-azure sync --allow-mass-removal`;
    pass.fail({ code: 'mass_removal', message });
  }

  // Clearing an id that the registry never had touches nothing in Azure.
  await pass.each(
    leavers.filter(({ listed }) => !isHeld || !listed),
    async (record) => {
      if (!isMissing(record)) {
        await records.update(record, (current) => (isServed(current) ? current : retired(pass, current)));
      } else if (await isGone(pass, api, record.device)) {
        if (!options.dryRun) await parts.onRemoved(record);
        await records.update(record, (current) =>
          retired(pass, { ...current, removed: true, problem: undefined }),
        );
        pass.did('removed', record);
      }
    },
  );
}
