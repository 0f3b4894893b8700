// What has changed since the last pass: in the registry, and in the records by other hands than the sync's.
import { isOutOfTime } from '../../../../helpers/budget';
import { eachUntilFailure } from '../../../../helpers/concurrency';
import { hasCode } from '../../../../helpers/errors';
import type { Found } from '../../../../systems/storage/table';
import type { TtsApi } from '../../../../systems/tts/api';
import type { Mark } from '../../marks';
import { type Cursor, type Listing, lookUp, readPages } from '../listing';
import { Records } from '../records';
import { wantFullPass } from './progress';
import { count, file, isCounted, isMissing, type Survey } from './survey';

/** Past this, listing a thousand devices in each call is the cheaper way. */
const MAX_LOOKUPS = 100;
const LOOKUPS_AT_ONCE = 8;
const MAX_MARKS = 25_000;

export interface Changes {
  devices: Listing['devices'];
  created: Set<string>;
  cursor?: Cursor;
  marks: Found<Mark>[];
}

/** TTS shows a deletion only in its total, where a creation would hide it. So the creations are counted. */
async function readRegistry(
  { pass, progress }: Survey,
  api: TtsApi,
  since: Cursor,
): Promise<Omit<Changes, 'marks'>> {
  const { updatedSinceMs, createdByMs } = since;
  const { devices, createdAtMs, cursor, nextPage, error } = await readPages(pass, api, {
    updatedSinceMs,
  });
  const created = new Set([...createdAtMs].filter(([, atMs]) => atMs > createdByMs).map(([id]) => id));
  // A stack before 3.32.1 has no such route, and gets one full pass after another.
  if (error && hasCode(error, 'tts_not_found', 'tts_refused')) wantFullPass(progress, 'recount');
  else if (error && !(cursor && isOutOfTime(error))) throw error;
  else if (nextPage !== undefined) wantFullPass(progress, 'rebuild');
  else if (cursor?.total !== (since.total ?? NaN) + created.size) wantFullPass(progress, 'recount');
  if (!cursor) return { devices, created };
  return { devices, created, cursor: { ...cursor, createdByMs: Math.max(createdByMs, cursor.createdByMs) } };
}

/** It changes no record, but may find that a full pass is needed. */
export async function readChanges(survey: Survey): Promise<Changes> {
  const { pass, progress, api } = survey;
  const marks = await pass.parts.store.marks.of(pass.application.id, MAX_MARKS);
  if (api && progress.cursor) return { ...(await readRegistry(survey, api, progress.cursor)), marks };
  const met = api
    ? []
    : marks.filter(({ value }) => value.kind === 'met' && value.atMs > progress.fullPassAtMs);
  return { devices: new Map(), created: new Set(met.map(({ value }) => value.device)), marks };
}

/** The registry has the last word on what messages have said. Gives the devices that it lacks. */
async function confirmMarked(
  { pass, progress, api }: Survey,
  { devices, marks }: Changes,
): Promise<Set<string>> {
  const lacking = new Set<string>();
  const told = marks.filter(({ value }) => value.kind !== 'unsettled' && !devices.has(value.device));
  if (!api) return lacking;
  if (told.length > MAX_LOOKUPS) wantFullPass(progress, 'recount');
  await eachUntilFailure(told.slice(0, MAX_LOOKUPS), LOOKUPS_AT_ONCE, async ({ value: { device } }) => {
    const listed = await lookUp(pass, api, device);
    if (listed) devices.set(device, listed);
    else lacking.add(device);
  });
  return lacking;
}

/** Brings the records and the backlog in line. False when the next pass must take the same changes again. */
export async function followChanges(survey: Survey, changes: Changes): Promise<boolean> {
  const { pass, progress, api, shared } = survey;
  const { devices, created, cursor, marks } = changes;
  const records = await Records.of(
    pass,
    new Set([...devices.keys(), ...marks.map(({ value }) => value.device)]),
  );
  const lacking = await confirmMarked(survey, changes);
  const counted = new Set(
    records
      .all()
      .filter((record) => isCounted(survey, record))
      .map(({ device }) => device),
  );
  // The listing of a full pass that is under way may have caught a change that has been undone since.
  const { undecided, unwritten } = await records.follow(
    { devices, shared },
    { stampsAll: progress.fullPass !== undefined },
  );
  for (const record of records.all()) {
    const { device } = record;
    file(
      survey,
      record,
      !devices.has(device) && (lacking.has(device) || isMissing(progress.backlog.get(device))),
    );
    const isNew = created.has(device);
    if (!isNew || unwritten === 0) count(survey, record, counted.has(device) && !isNew);
  }
  if (undecided > 0) wantFullPass(progress, 'recount');
  if (unwritten > 0) return false;
  progress.cursor = cursor ?? progress.cursor;
  progress.size = api ? (cursor?.total ?? progress.size) : progress.size + created.size;
  return true;
}
