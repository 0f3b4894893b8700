// An application of more than a page of devices: its changes in each pass, and a full pass only when one is needed.
import { createHash } from 'node:crypto';
import { isOutOfTime } from '../../../../helpers/budget';
import { HOUR_MS } from '../../../../helpers/time';
import type { Found } from '../../../../systems/storage/table';
import { sameAttributes } from '../../../../systems/tts/attributes';
import { PAGE_SIZE } from '../../../../systems/tts/registry';
import type { Mark } from '../../marks';
import type { Batch } from '../batch';
import { readShared } from '../listing';
import type { Pass } from '../pass';
import { followWhole, readWhole, type Whole } from '../whole';
import { workOff } from './backlog';
import { followChanges, readChanges } from './changes';
import { advanceFullPass } from './full-pass';
import { newProgress, type Progress, ProgressStore, wantFullPass } from './progress';
import { count, file, servedIn, type Survey } from './survey';

const FULL_PASS_EVERY_MS = 24 * HOUR_MS;
/** Keeps a fleet that loses a device every few minutes to reading a hundred a second, on average. */
const RECOUNT_GAP_MS_PER_DEVICE = 10;

/** Other settings, or other attributes of the application, may change what every device needs. */
async function surveyOf(
  pass: Pass,
  store: ProgressStore,
  progress: Progress,
  whole?: Whole,
): Promise<Survey> {
  const { application, parts } = pass;
  const api = parts.apiOf(application);
  const access = application.broker ? undefined : await parts.accesses.of(application);
  const shared = whole?.listing?.shared ?? (api ? await readShared(pass, api) : {});
  const keyName = access?.kind === 'hub' && access.policy.keyName;
  const settings = createHash('sha256')
    .update(JSON.stringify([application, access?.scope, keyName]))
    .digest('hex');
  const read = Object.entries<string | undefined>(shared).map(([name, text = '']) => [name, text] as const);
  const attributes = { ...progress.shared, ...Object.fromEntries(read) };
  if (settings !== progress.settings || !sameAttributes(attributes, progress.shared))
    wantFullPass(progress, 'rebuild');
  Object.assign(progress, { settings, shared: attributes });
  return { pass, progress, store, api, access, shared };
}

/** Afterwards its progress is written anew, or dropped if the application is small. Only one that has progress has read `marks`. */
function batchOf(pass: Pass, store: ProgressStore, whole: Whole, marks?: Found<Mark>[]): Batch {
  const { records, listing, cursor, isFinished } = whole;
  const size = pass.report.listed;
  async function next(): Promise<undefined> {
    if (size <= PAGE_SIZE || !isFinished) {
      if (marks) await store.forget();
      return undefined;
    }
    const progress = { ...newProgress(size), cursor, fullPassAtMs: pass.report.fullPassAtMs };
    const survey = await surveyOf(pass, store, progress, whole);
    for (const record of records.all()) {
      file(survey, record, listing?.devices.has(record.device) === false);
      count(survey, record, false);
    }
    await store.write({ ...progress, needs: undefined });
    await pass.parts.store.marks.clear(marks ?? []);
    return undefined;
  }
  return { ...whole, next };
}

async function followLarge(survey: Survey, mayFit: boolean): Promise<Batch> {
  const { pass, progress, store, shared } = survey;
  const { options, parts, report } = pass;
  const isDue = options.full === true || report.startedAtMs >= progress.fullPassAtMs + FULL_PASS_EVERY_MS;
  if (isDue && !progress.fullPass) wantFullPass(progress, 'recount');
  const changes = await pass.step(() => readChanges(survey));
  const tryWhole =
    changes && mayFit && progress.needs && !progress.fullPass && progress.size <= pass.sliceSize;
  const read = tryWhole && (await readWhole(pass, pass.sliceSize));
  if (read && read.fits) {
    const whole = await followWhole(pass, read, shared);
    return batchOf(pass, store, whole, changes.marks);
  }

  const isUpToDate =
    changes !== undefined && (await pass.step(() => followChanges(survey, changes))) === true;
  if (isUpToDate && changes.marks.length > 0) {
    await store.write(progress);
    await parts.store.marks.clear(changes.marks);
  }
  const { fullPassAtMs: lastAtMs } = progress;
  const isRested = report.startedAtMs >= lastAtMs + progress.size * RECOUNT_GAP_MS_PER_DEVICE;
  const begins = progress.needs === 'rebuild' || (progress.needs === 'recount' && (isDue || isRested));
  if (changes && (begins || progress.fullPass)) {
    await pass.step(() =>
      advanceFullPass({ ...survey, pass: pass.half() }).catch((error: unknown) => {
        if (!isOutOfTime(error)) throw error;
      }),
    );
  }
  // A deletion since the start of a full pass that has just ended is the next one's, or none would ever count.
  const isCurrent =
    progress.needs === undefined || (progress.needs === 'recount' && progress.fullPassAtMs > lastAtMs);
  return workOff(survey, isUpToDate && isCurrent && !progress.fullPass, () => {
    const { size, needs, fullPass, fullPassAtMs } = progress;
    const compared = fullPass ? fullPass.nextSlice / fullPass.slices : Number(!needs);
    report.pending += Math.ceil(size * (1 - compared));
    Object.assign(report, { listed: size, enabled: Math.min(size, servedIn(progress)), fullPassAtMs });
    return store.write(progress);
  });
}

/** Brings an application's records in line with the registry, in the way that suits its size. */
export async function followRegistry(pass: Pass): Promise<Batch> {
  const store = new ProgressStore(pass.parts.account, pass.application.id);
  const progress = await store.read();
  if (progress) return followLarge(await surveyOf(pass, store, progress), true);
  const read = await readWhole(pass, pass.sliceSize);
  if (read.fits) return batchOf(pass, store, await followWhole(pass, read));
  return followLarge(
    await surveyOf(pass, store, newProgress(read.pages?.cursor?.total ?? read.records.size)),
    false,
  );
}
