// Follows what has changed since the last pass: devices in the registry, and records that other code has flagged.
import { isOutOfTime } from '../../../helpers/budget';
import { eachUntilFailure } from '../../../helpers/concurrency';
import { hasCode } from '../../../helpers/errors';
import type { Flag } from '../flags';
import { isCounted, isUnlisted, updateBacklog, updateCount } from './backlog';
import { saveProgress, type SyncContext } from './context';
import { type Cursor, type Devices, listDevices } from './listing';
import { requestFullSync } from './progress';
import { Records } from './records';

/** Past this, listing a thousand devices in each call is the cheaper way. */
const MAX_LOOKUPS = 100;
const LOOKUPS_AT_ONCE = 8;
const MAX_FLAGS = 25_000;

interface Changes {
  devices: Devices;
  created?: Set<string>;
  /** The registry was asked for these devices, and lacks them. */
  unlisted?: Set<string>;
  cursor?: Cursor;
}

/** TTS shows a deletion only in its total, where a creation would hide it. So the creations are counted. */
async function readChanges({ pass, progress, registry }: SyncContext, flags: Flag[]): Promise<Changes> {
  const since = progress.cursor;
  if (!registry) {
    const created = flags.filter(({ kind, atMs }) => kind === 'created' && atMs > progress.fullPassAtMs);
    return { devices: new Map(), created: new Set(created.map(({ device }) => device)) };
  }
  if (!since) return { devices: new Map() };
  const { devices, created, cursor, nextPage, error } = await listDevices(pass, registry, { since });
  // A stack before 3.32.1 cannot list changes, and gets one full sync after another.
  if (error && hasCode(error, 'tts_not_found', 'tts_refused')) requestFullSync(progress, 'recount');
  else if (error && !(cursor && isOutOfTime(error))) throw error;
  else if (nextPage !== undefined) requestFullSync(progress, 'rebuild');
  else if (cursor?.total !== (since.total ?? NaN) + created.size) requestFullSync(progress, 'recount');
  return { devices, created, cursor };
}

/** The registry overrules what a message has said of a device. Adds the registry's answers to `changes`. */
async function lookUpFlagged(
  { pass, progress, registry }: SyncContext,
  flags: Flag[],
  changes: Changes,
): Promise<void> {
  if (!registry) return;
  const unconfirmed = flags.filter(
    ({ kind, device }) => kind !== 'needsProvisioning' && !changes.devices.has(device),
  );
  if (unconfirmed.length > MAX_LOOKUPS) requestFullSync(progress, 'recount');
  await eachUntilFailure(unconfirmed.slice(0, MAX_LOOKUPS), LOOKUPS_AT_ONCE, async ({ device }) => {
    const listed = await pass.budget.retryOnThrottle(() => registry.device(device));
    if (listed) changes.devices.set(device, listed);
    else (changes.unlisted ??= new Set()).add(device);
  });
}

/** Brings the records, the backlog and the count in line with `changes`. False when a record was not written. */
export async function applyChanges(
  context: SyncContext,
  records: Records,
  changes: Changes,
): Promise<boolean> {
  const { progress, attributes = {} } = context;
  const { devices, created, unlisted } = changes;
  const counted = records.all().filter((record) => isCounted(context, record));
  const wasCounted = new Set(counted.map(({ device }) => device));
  // The listing of a full sync that is under way may have caught a change that has been undone since.
  const stampsAll = progress.fullPass !== undefined;
  const { undecided, unwritten } = await records.follow(devices, attributes, { stampsAll });
  for (const record of records.all()) {
    const { device } = record;
    updateBacklog(
      context,
      record,
      !devices.has(device) && (unlisted?.has(device) === true || isUnlisted(progress, device)),
    );
    if (!created?.has(device)) updateCount(context, record, wasCounted.has(device));
    else if (unwritten === 0) updateCount(context, record, false);
  }
  if (undecided > 0) requestFullSync(progress, 'recount');
  return unwritten === 0;
}

/** After `unwritten` or `unread`, the next pass takes the same changes again. */
export async function followChanges(context: SyncContext): Promise<'followed' | 'unwritten' | 'unread'> {
  const { pass, progress, registry } = context;
  const { store } = pass.parts;
  const flags = await pass.step(() => store.flags.of(pass.application.id, MAX_FLAGS));
  const changes = flags && (await pass.step(() => readChanges(context, flags)));
  if (!changes) return 'unread';
  const isApplied = await pass.step(async () => {
    const records = await Records.of(
      pass,
      new Set([...changes.devices.keys(), ...flags.map(({ device }) => device)]),
    );
    await lookUpFlagged(context, flags, changes);
    return applyChanges(context, records, changes);
  });
  if (!isApplied) return 'unwritten';
  progress.cursor = changes.cursor ?? progress.cursor;
  progress.size = registry
    ? (changes.cursor?.total ?? progress.size)
    : progress.size + (changes.created?.size ?? 0);
  if (flags.length > 0) {
    await saveProgress(context);
    await store.flags.clear(flags);
  }
  return 'followed';
}
