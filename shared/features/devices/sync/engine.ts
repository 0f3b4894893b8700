// One application's pass: follow its changes, advance a full sync if one is due, and work through the backlog.
// A small application keeps no progress between passes, so each of its passes is a full sync of one slice.
import { HOUR_MS } from '../../../helpers/time';
import { sameAttributes } from '../../../systems/tts/attributes';
import { PAGE_SIZE } from '../../../systems/tts/registry';
import { policyOf } from '../policy';
import { isUnlisted, servedCount, shouldHaveIdentity, updateBacklog } from './backlog';
import { followChanges } from './changes';
import { readAttributes, saveProgress, settingsDigest, type SyncContext } from './context';
import { advanceFullSync } from './full-sync';
import type { IdentitySync } from './identity-sync';
import type { Pass } from './pass';
import { newProgress, ProgressStore, requestFullSync } from './progress';
import { type Batch, Records } from './records';
import { checkRemoval, countsTowardsLimit, type Removal, removeDevices } from './removal';

const BATCH_SIZE = 5000;
const FULL_SYNC_EVERY_MS = 24 * HOUR_MS;
/** Keeps a fleet that loses a device every few minutes to reading a hundred devices a second, on average. */
const RECOUNT_GAP_MS_PER_DEVICE = 10;

/** Other settings, or other attributes of the application, may change what every device needs. */
async function followSettings(context: SyncContext): Promise<void> {
  const { progress } = context;
  const { settings, shared } = progress;
  progress.settings = await settingsDigest(context);
  await readAttributes(context);
  if (settings !== progress.settings || !sameAttributes(shared, progress.shared))
    requestFullSync(progress, 'rebuild');
}

function isFullSyncDue({ pass, progress }: SyncContext): boolean {
  const { needs, size, fullPass, fullPassAtMs } = progress;
  const ageMs = pass.report.startedAtMs - fullPassAtMs;
  if (fullPass || needs === 'rebuild' || pass.options.full || ageMs >= FULL_SYNC_EVERY_MS) return true;
  return needs === 'recount' && (size <= pass.sliceSize || ageMs >= size * RECOUNT_GAP_MS_PER_DEVICE);
}

/** Brings the records in line with the registry. True when the backlog then has every device that has left. */
async function followRegistry(context: SyncContext): Promise<boolean> {
  const { pass, progress, store } = context;
  const lastFullSyncAtMs = progress.fullPassAtMs;
  if (store.hasProgress) await followSettings(context);
  // The request is stored, so it outlasts a pass that cannot read the changes.
  if (isFullSyncDue(context) && !progress.fullPass) requestFullSync(progress, 'recount');
  const changes = store.hasProgress ? await followChanges(context) : 'followed';
  if (changes !== 'unread' && isFullSyncDue(context)) await pass.step(() => advanceFullSync(context));
  // A deletion during a full sync that has just ended is left to the next one, or a busy fleet would never lose a device.
  const isCurrent =
    !progress.needs || (progress.needs === 'recount' && progress.fullPassAtMs > lastFullSyncAtMs);
  return changes === 'followed' && isCurrent && !progress.fullPass;
}

async function* backlogBatches(context: SyncContext, removal: Removal): AsyncGenerator<Batch, undefined> {
  const { pass, progress, registry, onlySlice, attributes: applicationAttributes = {} } = context;
  const { application, budget, report } = pass;
  const left = [...progress.backlog]
    .filter(([, task]) => removal === 'allowed' || !countsTowardsLimit(task))
    .map(([device]) => device);
  if (removal === 'waiting') report.pending += progress.backlog.size - left.length;
  const doneSoFar = (): number => report.provisioned + report.removed + report.cleanedUp;
  let isStuck: boolean;
  do {
    const before = { pending: report.pending, done: doneSoFar() };
    const devices = left.splice(0, onlySlice ? Infinity : Math.min(BATCH_SIZE, pass.sliceSize));
    const records = onlySlice?.records ?? (await Records.of(pass, devices));
    await removeDevices(context, records, removal);
    // Each report repeats the warnings of devices that this pass has not listed.
    for (const record of registry && !onlySlice ? records.all() : []) {
      if (record.removed || isUnlisted(progress, record.device)) continue;
      const { warnings } = policyOf(application, { ...record, applicationAttributes });
      for (const warning of warnings) pass.warn(warning, record.device);
    }
    yield {
      records,
      served: () => records.all().filter((record) => shouldHaveIdentity(context, record)),
      isPartial: removal === 'waiting' || left.length > 0,
    };
    for (const device of devices) {
      const record = records.get(device);
      if (record) updateBacklog(context, record);
      else progress.backlog.delete(device);
    }
    // An outage would stop the next batch too.
    isStuck = report.pending > before.pending && doneSoFar() === before.done;
  } while (left.length > 0 && budget.leftMs > 0 && !isStuck);
  report.pending += left.length;
}

async function finish(context: SyncContext): Promise<void> {
  const { pass, progress, store, onlySlice } = context;
  const { size, needs, fullPass, fullPassAtMs } = progress;
  const comparedShare = fullPass ? fullPass.nextSlice / fullPass.slices : Number(!needs);
  if (!onlySlice) pass.report.pending += Math.ceil(size * (1 - comparedShare));
  Object.assign(pass.report, { listed: size, enabled: Math.min(size, servedCount(progress)), fullPassAtMs });
  if (pass.options.dryRun) return;
  // One call lists a page, which is as cheap as asking for changes. A slice that must be compared again needs no progress.
  const keepsProgress = onlySlice ? size > PAGE_SIZE && !needs : store.hasProgress;
  if (keepsProgress) await saveProgress(context);
  else if (store.hasProgress) await store.delete();
}

/** Yields at least one batch. The caller does a batch's work at the destination before it asks for the next. */
export async function* syncRecords(
  pass: Pass,
  identities: IdentitySync | undefined,
): AsyncGenerator<Batch, undefined> {
  await pass.budget.wait(0);
  const store = new ProgressStore(pass.parts.account, pass.application.id);
  const progress = (pass.options.dryRun ? undefined : await store.read()) ?? newProgress();
  const context: SyncContext = {
    pass,
    progress,
    store,
    registry: pass.parts.lookups.registryOf(pass.application),
    identities,
  };
  const isBacklogComplete = await followRegistry(context);
  yield* backlogBatches(context, checkRemoval(context, isBacklogComplete));
  await finish(context);
}
