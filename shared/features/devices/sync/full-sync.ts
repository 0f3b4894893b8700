// A full sync compares every device with its record. It lists the registry in chunks, then compares slice by slice.
// Each step fits in memory and is stored, so a later pass can go on. A full sync of one slice stores nothing.
import { isOutOfTime } from '../../../helpers/budget';
import { eachUntilFailure } from '../../../helpers/concurrency';
import { grouped, numbersBelow } from '../../../helpers/take';
import type { Attributes } from '../../../systems/tts/attributes';
import type { RegistryDevice } from '../../../systems/tts/registry';
import { type DeviceRecord, hasLeft } from '../record';
import type { Registry } from '../registry';
import { partOf, SLOTS, slotsOfPart } from '../slots';
import { isUnlisted, updateBacklog, updateCount } from './backlog';
import { readAttributes, saveProgress, type SyncContext } from './context';
import { type Devices, listDevices } from './listing';
import type { Pass } from './pass';
import { type FullSync, type Progress, requestFullSync } from './progress';
import { Records } from './records';

const CALLS_AT_ONCE = 8;
/** A large registry changes while it is listed. A device that so small a shift hides is found when it is looked up. */
const MAX_SHIFT_SHARE = 0.001;

const slicesFor = ({ sliceSize }: Pass, size: number): number =>
  Math.min(SLOTS, Math.max(1, Math.ceil(size / sliceSize)));

const presentCount = (records: Records): number => records.all().filter(({ removed }) => !removed).length;

async function begin(context: SyncContext): Promise<FullSync> {
  const { pass, progress, registry } = context;
  const { needs: need = 'recount' } = progress;
  // Records that are read before the listing cannot be newer than the listing.
  const records =
    progress.size <= pass.sliceSize ? await Records.read(pass, { limit: pass.sliceSize }) : undefined;
  const slices = slicesFor(pass, Math.max(progress.size, records?.size ?? 0));
  if (records && slices === 1) context.onlySlice = { records, devices: new Map() };
  if (records) progress.size ||= presentCount(records);
  progress.needs = undefined;
  return {
    need,
    startedAtMs: pass.parts.clock.now(),
    slices,
    chunks: 0,
    nextPage: registry && 1,
    listed: 0,
    highestTotal: 0,
    shrunkBy: 0,
    isComplete: !registry,
    nextSlice: 0,
  };
}

/** False when the next step must wait for another pass. */
async function listChunk(
  context: SyncContext,
  pass: Pass,
  full: FullSync,
  registry: Registry,
): Promise<boolean> {
  const { progress, store, onlySlice } = context;
  const { devices, cursor, rows, totals, nextPage, error } = await listDevices(pass, registry, full);
  const listed = full.listed + rows;
  // The changes are followed from this cursor on, which would miss those between these pages.
  if (!progress.cursor && new Set(totals).size > 1) requestFullSync(progress, 'recount');
  progress.cursor ??= cursor;
  progress.size = cursor?.total ?? (nextPage === undefined ? listed : Math.max(progress.size, listed));
  if (full.chunks === 0) full.slices = Math.max(full.slices, slicesFor(pass, progress.size));

  const canResume = cursor !== undefined && !pass.options.dryRun && (!error || isOutOfTime(error));
  const staysInMemory =
    onlySlice !== undefined && full.slices === 1 && (nextPage === undefined || !canResume);
  context.onlySlice = staysInMemory ? { ...onlySlice, devices } : undefined;
  if (error && (staysInMemory || !isOutOfTime(error))) pass.fail(error);
  if (!context.attributes && devices.size > 0) await readAttributes(context);
  if (staysInMemory) {
    const isComplete = nextPage === undefined && totals.every((total) => total === devices.size);
    Object.assign(full, { nextPage: undefined, isComplete });
    return true;
  }
  if (!cursor) return false;

  const bySlice = grouped(devices, ([device]) =>
    partOf({ application: pass.application.id, device }, full.slices),
  );
  await eachUntilFailure(numbersBelow(full.slices), CALLS_AT_ONCE, (slice) =>
    store.writeListing(full.chunks, slice, bySlice.get(slice) ?? []),
  );
  for (const total of totals) {
    full.highestTotal = Math.max(full.highestTotal, total);
    full.shrunkBy = Math.max(full.shrunkBy, full.highestTotal - total);
  }
  const shift = Math.max(full.shrunkBy, (cursor.total ?? 0) - listed);
  const isComplete = nextPage === undefined && shift <= MAX_SHIFT_SHARE * listed;
  Object.assign(full, { chunks: full.chunks + 1, nextPage, listed, isComplete });
  return !error;
}

/** The record has been written since the listing began, which may be hours ago. */
const isNewer = ({ factsAtMs = 0, handedOverAtMs = 0 }: DeviceRecord, { startedAtMs }: FullSync): boolean =>
  Math.max(factsAtMs, handedOverAtMs) > startedAtMs;

/** The next slice's records and its stored listing. A record that is newer than the listing overrules it. */
async function readSlice(
  { store }: SyncContext,
  pass: Pass,
  full: FullSync,
): Promise<{ records: Records; devices: Devices }> {
  const records = await Records.read(pass, { slots: [slotsOfPart(full.nextSlice, full.slices)] });
  const chunks: ([string, RegistryDevice][] | undefined)[] = [];
  await eachUntilFailure(numbersBelow(full.chunks), CALLS_AT_ONCE, async (chunk) => {
    chunks[chunk] = await store.readListing(chunk, full.nextSlice);
  });
  if (chunks.includes(undefined)) full.isComplete = false;
  const devices = new Map(chunks.flatMap((chunk) => chunk ?? []));
  for (const record of records.all()) {
    if (!devices.has(record.device) || !isNewer(record, full)) continue;
    if (hasLeft(record)) devices.delete(record.device);
    else if (record.listed) devices.set(record.device, record);
  }
  return { records, devices };
}

/** A stored slice is compared only once, so an attribute that cannot be read just now counts with its last value. */
const lastKnown = ({ shared }: Progress): Attributes =>
  Object.fromEntries(Object.entries(shared).map(([name, text]) => [name, text || undefined]));

/** False when the slice must be compared again in another pass. */
async function compareSlice(context: SyncContext, pass: Pass, full: FullSync): Promise<boolean> {
  const { progress, registry, onlySlice, attributes = {} } = context;
  const { records, devices } = onlySlice ?? (await readSlice(context, pass, full));
  const { undecided, unwritten } = await records.follow(
    devices,
    onlySlice ? attributes : lastKnown(progress),
  );
  if (unwritten > 0 && !onlySlice) return false;
  if (undecided + unwritten > 0) requestFullSync(progress, 'recount');

  const { from, before } = slotsOfPart(full.nextSlice, full.slices);
  progress.servedBySlot.fill(0, from, before);
  for (const record of records.all()) {
    const isAbsent = registry !== undefined && !record.removed && !devices.has(record.device);
    const isSure = full.isComplete && !isNewer(record, full);
    updateBacklog(context, record, isAbsent && (isSure || isUnlisted(progress, record.device)));
    updateCount(context, record, false);
    if (onlySlice && isAbsent && !isSure && pass.report.problems.length === 0) pass.report.pending++;
  }
  if (!registry) full.listed += presentCount(records);
  full.nextSlice++;
  return true;
}

function end({ progress, registry }: SyncContext, full: FullSync): void {
  progress.fullPass = undefined;
  if (!registry) progress.size = full.listed;
  if (full.isComplete) progress.fullPassAtMs = full.startedAtMs;
  else requestFullSync(progress, full.need);
}

/** Begins a full sync, or goes on with the one under way. With several slices, it takes half of the time that is left. */
export async function advanceFullSync(context: SyncContext): Promise<void> {
  const { progress, store, registry } = context;
  const half = context.pass.half();
  const full = (progress.fullPass ??= await begin(context));
  let goesOn = true;
  while (goesOn && full.nextSlice < full.slices && (context.onlySlice || half.budget.leftMs > 0)) {
    const pass = context.onlySlice ? context.pass : half;
    const slice = full.nextSlice;
    const isListing = registry !== undefined && full.nextPage !== undefined;
    goesOn = await (isListing ? listChunk(context, pass, full, registry) : compareSlice(context, pass, full));
    if (full.nextSlice === full.slices) end(context, full);
    if (context.onlySlice) continue;
    await saveProgress(context);
    if (full.nextSlice > slice)
      await eachUntilFailure(numbersBelow(full.chunks), CALLS_AT_ONCE, (chunk) =>
        store.deleteListing(chunk, slice),
      );
  }
}
