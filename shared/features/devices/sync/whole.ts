// A full pass over an application that fits in memory.
import { isOutOfTime } from '../../../helpers/budget';
import type { TtsApi } from '../../../systems/tts/api';
import type { Attributes } from '../../../systems/tts/attributes';
import type { DeviceRecord } from '../record';
import { restore } from './clean-up';
import { type Cursor, isComplete, type Listing, type Pages, readPages, readShared } from './listing';
import type { Pass } from './pass';
import { Records } from './records';
import { holdsBack, isAtStake, isServed, isSurelyOff, letThrough, markLeavers } from './removal';
import type { Fleet } from './wanted';

export interface Whole extends Fleet {
  records: Records;
  listing?: Listing;
  cursor?: Cursor;
  /** Every device was listed, and every record follows the listing. */
  isFinished: boolean;
}

async function removeLeavers(
  pass: Pass,
  api: TtsApi,
  records: Records,
  listing: Listing,
  pages: Pages,
): Promise<void> {
  const { application, report } = pass;
  const all = records.all();
  const isMissing = (record: DeviceRecord): boolean => !record.removed && !listing.devices.has(record.device);
  const leavers = all.filter((record) => isMissing(record) || isSurelyOff(pass, record, listing));
  if (!isComplete(pages)) {
    if (report.problems.length === 0) report.pending += leavers.length;
    return;
  }
  const atStake = leavers.filter((record) => isAtStake(application, record));
  const fleet = new Set([
    ...all.filter((record) => record.listed && isServed(application, record)),
    ...atStake,
  ]);
  const allowed = letThrough(leavers, holdsBack(pass, atStake.length, fleet.size));
  await markLeavers(pass, api, { records, listing }, allowed);
}

export interface Read {
  records: Records;
  pages?: Pages;
  /** It has no more devices than the limit, and the time was enough to list them. */
  fits: boolean;
}

/** Changes nothing. */
export async function readWhole(pass: Pass, limit: number): Promise<Read> {
  // Records first: a device that is met after this is then never taken for one that has left.
  const records = await Records.read(pass, { limit });
  const api = pass.parts.apiOf(pass.application);
  if (!api || records.size > limit) return { records, fits: records.size <= limit };
  const isTooLarge = ({ cursor, devices }: Pages): boolean =>
    Math.max(cursor?.total ?? 0, devices.size) > limit;
  const pages = await readPages(pass, api, { isEnough: isTooLarge });
  return { records, pages, fits: !isTooLarge(pages) && !(pages.cursor && isOutOfTime(pages.error)) };
}

/** `known`: the application's attributes, if this pass has read them. */
export async function followWhole(pass: Pass, { records, pages }: Read, known?: Attributes): Promise<Whole> {
  const { application, parts, report } = pass;
  const api = parts.apiOf(application);
  let listing: Listing | undefined;
  let isFinished = true;
  if (api && pages) {
    if (pages.error) pass.fail(pages.error);
    const { devices } = pages;
    listing = { devices, shared: known ?? (devices.size > 0 ? await readShared(pass, api) : {}) };
    const { undecided, unwritten } = await records.follow(listing);
    isFinished = isComplete(pages) && undecided + unwritten === 0;
    await removeLeavers(pass, api, records, listing, pages);
  }
  await restore(pass, records);

  const listed = pages && isComplete(pages) ? pages.devices : undefined;
  const present = records.all().filter(({ device }) => listed?.has(device) ?? true);
  const enabled = present.filter((record) => isServed(application, record));
  report.listed = listed?.size ?? present.filter(({ removed }) => !removed).length;
  report.enabled = enabled.length;
  if (isFinished) report.fullPassAtMs = report.startedAtMs;
  const served = enabled.filter((record) => !api || record.listed);
  return {
    records,
    listing,
    cursor: pages?.cursor,
    isFinished,
    served,
    isPartial: api !== undefined && !listed,
  };
}
