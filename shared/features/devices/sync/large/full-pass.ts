// A full pass in steps, each of which fits in memory and is written down.
import { isOutOfTime } from '../../../../helpers/budget';
import { eachUntilFailure } from '../../../../helpers/concurrency';
import { grouped, numbersBelow } from '../../../../helpers/take';
import type { TtsApi } from '../../../../systems/tts/api';
import type { Attributes } from '../../../../systems/tts/attributes';
import type { RegistryDevice } from '../../../../systems/tts/registry';
import { type DeviceRecord, hasLeft } from '../../record';
import { partOf, SLOTS, slotsOfPart } from '../../slots';
import { type Listing, readPages } from '../listing';
import type { Pass } from '../pass';
import { factsOf, Records } from '../records';
import { type FullPass, type Progress, wantFullPass } from './progress';
import { count, file, isMissing, type Survey } from './survey';

const CALLS_AT_ONCE = 8;
/** A large registry never holds still. What so small a shift hides is found when the device is looked up. */
const MAX_SHIFT_SHARE = 0.001;

const slicesFor = ({ sliceSize }: Pass, size: number): number =>
  Math.min(SLOTS, Math.max(1, Math.ceil(size / sliceSize)));

/** Each step says whether the next may follow in this invocation. */
async function listChunk({ pass, progress, store }: Survey, full: FullPass, api: TtsApi): Promise<boolean> {
  const { devices, cursor, rows, totals, nextPage, error } = await readPages(pass, api, {
    fromPage: full.nextPage,
  });
  if (error && !isOutOfTime(error)) pass.fail(error);
  if (!cursor) return false;
  // The changes are followed from here on, and would miss those between these pages.
  if (!progress.cursor && new Set(totals).size > 1) wantFullPass(progress, 'recount');
  progress.cursor ??= cursor;
  progress.size = cursor.total ?? Math.max(progress.size, full.listed + devices.size);
  const slices = full.chunks === 0 ? slicesFor(pass, progress.size) : full.slices;
  const bySlice = grouped(devices, ([device]) =>
    partOf({ application: pass.application.id, device }, slices),
  );
  await eachUntilFailure(numbersBelow(slices), CALLS_AT_ONCE, (slice) =>
    store.writeListing(full.chunks, slice, bySlice.get(slice) ?? []),
  );
  for (const total of totals) {
    full.highestTotal = Math.max(full.highestTotal, total);
    full.shrunkBy = Math.max(full.shrunkBy, full.highestTotal - total);
  }
  const listed = full.listed + rows;
  const shift = Math.max(full.shrunkBy, (cursor.total ?? 0) - listed);
  const isComplete = nextPage === undefined && shift <= MAX_SHIFT_SHARE * listed;
  Object.assign(full, { slices, chunks: full.chunks + 1, nextPage, listed, isComplete });
  return !error;
}

async function readSlice({ store }: Survey, full: FullPass): Promise<Listing['devices']> {
  const chunks: ([string, RegistryDevice][] | undefined)[] = [];
  await eachUntilFailure(numbersBelow(full.chunks), CALLS_AT_ONCE, async (chunk) => {
    chunks[chunk] = await store.readListing(chunk, full.nextSlice);
  });
  if (chunks.includes(undefined)) full.isComplete = false;
  return new Map(chunks.flatMap((devices) => devices ?? []));
}

/** It has been written since the listing began, which may be hours ago. */
const isNewer = ({ factsAtMs = 0, handedOverAtMs = 0 }: DeviceRecord, { startedAtMs }: FullPass): boolean =>
  Math.max(factsAtMs, handedOverAtMs) > startedAtMs;

/** A slice is compared once, so an attribute that cannot be read just now counts with its last value. */
const lastKnown = ({ shared }: Progress): Attributes =>
  Object.fromEntries(Object.entries(shared).map(([name, text]) => [name, text || undefined]));

async function compareSlice(survey: Survey, full: FullPass): Promise<boolean> {
  const { pass, progress, api } = survey;
  const slots = slotsOfPart(full.nextSlice, full.slices);
  const records = await Records.read(pass, { slots: [slots] });
  const devices = await readSlice(survey, full);
  for (const record of records.all()) {
    if (!devices.has(record.device) || !isNewer(record, full)) continue;
    if (hasLeft(record)) devices.delete(record.device);
    else if (record.listed) devices.set(record.device, factsOf(record));
  }
  const { undecided, unwritten } = await records.follow({ devices, shared: lastKnown(progress) });
  if (unwritten > 0) return false;
  if (undecided > 0) wantFullPass(progress, 'recount');

  progress.servedBySlot.fill(0, slots.from, slots.before);
  for (const record of records.all()) {
    const isJudged = api !== undefined && full.isComplete && !isNewer(record, full);
    const isLacking = isJudged || isMissing(progress.backlog.get(record.device));
    file(survey, record, isLacking && !devices.has(record.device));
    count(survey, record, false);
  }
  if (!api) full.listed += records.size;
  full.nextSlice++;
  return true;
}

function begin({ pass, progress, api }: Survey): FullPass {
  const { needs: need = 'recount', size } = progress;
  const [startedAtMs, slices] = [pass.parts.clock.now(), slicesFor(pass, size)];
  progress.needs = undefined;
  return {
    need,
    startedAtMs,
    slices,
    chunks: 0,
    nextPage: api && 1,
    listed: 0,
    highestTotal: 0,
    shrunkBy: 0,
    isComplete: !api,
    nextSlice: 0,
  };
}

function end({ progress, api }: Survey, full: FullPass): void {
  progress.fullPass = undefined;
  if (!api) progress.size = full.listed;
  if (full.isComplete) progress.fullPassAtMs = full.startedAtMs;
  else wantFullPass(progress, full.need);
}

/** Goes on with the full pass that is under way, or begins one, for as long as the pass has time. */
export async function advanceFullPass(survey: Survey): Promise<void> {
  const { pass, progress, store, api } = survey;
  const full = (progress.fullPass ??= begin(survey));
  for (let goesOn = true; goesOn && full.nextSlice < full.slices && pass.budget.leftMs > 0;) {
    const slice = full.nextSlice;
    const isListing = api !== undefined && full.nextPage !== undefined;
    goesOn = await (isListing ? listChunk(survey, full, api) : compareSlice(survey, full));
    if (full.nextSlice === full.slices) end(survey, full);
    await store.write(progress);
    if (full.nextSlice > slice)
      await eachUntilFailure(numbersBelow(full.chunks), CALLS_AT_ONCE, (chunk) =>
        store.forgetListing(chunk, slice),
      );
  }
}
