// Working through the devices that need something done, a batch at a time.
import { policyOf } from '../../policy';
import type { DeviceRecord } from '../../record';
import type { Batch } from '../batch';
import { restore } from '../clean-up';
import { Records } from '../records';
import { holdsBack, isServed, isSurelyOff, letThrough, markLeavers } from '../removal';
import type { Task } from './progress';
import { count, file, isCounted, isMissing, servedIn, type Survey } from './survey';

const BATCH_SIZE = 5000;

/** `waiting`: the backlog may not show all who leave, so the guard cannot judge. */
type Removal = 'allowed' | 'held' | 'waiting';

const isAtStake = (task: Task | undefined): boolean => task === 'gone' || task === 'off';

function removalOf({ pass, progress }: Survey, isWholeView: boolean): Removal {
  const atStake = [...progress.backlog.values()].filter(isAtStake).length;
  // Too many are too many on any view, once the fleet has been counted.
  const isHeld = progress.fullPassAtMs > 0 && holdsBack(pass, atStake, servedIn(progress) + atStake);
  if (!isWholeView) return 'waiting';
  return isHeld ? 'held' : 'allowed';
}

async function removeLeavers(survey: Survey, records: Records, removal: Removal): Promise<void> {
  const { pass, progress, api, shared } = survey;
  if (!api || removal === 'waiting') return;
  const listing = { devices: new Map(), shared };
  const isLeaving = (record: DeviceRecord): boolean =>
    isMissing(progress.backlog.get(record.device)) || isSurelyOff(pass, record, listing);
  const leavers = letThrough(records.all().filter(isLeaving), removal === 'held');
  const devices = await markLeavers(pass, api, { records, listing }, leavers);
  await records.follow({ devices, shared });
  for (const record of leavers.filter(({ device }) => devices.has(device))) {
    const wasCounted = isCounted(survey, record);
    progress.backlog.set(record.device, 'open');
    count(survey, records.get(record.device) ?? record, wasCounted);
  }
}

/** The first batch. `finish` is called after the last. `isWholeView`: the backlog has all who leave. */
export function workOff(survey: Survey, isWholeView: boolean, finish: () => Promise<void>): Promise<Batch> {
  const { pass, progress, api } = survey;
  const { application, budget, report } = pass;
  const { backlog } = progress;
  const removal = removalOf(survey, isWholeView);
  const left = [...backlog].filter(([, task]) => removal === 'allowed' || !isAtStake(task)).map(([id]) => id);
  if (removal === 'waiting') report.pending += backlog.size - left.length;
  const doneSoFar = (): number => report.provisioned + report.removed + report.cleanedUp;

  async function batch(): Promise<Batch> {
    const before = { pending: report.pending, done: doneSoFar() };
    const ids = left.splice(0, Math.min(BATCH_SIZE, pass.sliceSize));
    const records = await Records.of(pass, ids);
    await removeLeavers(survey, records, removal);
    await restore(pass, records);
    const present = records
      .all()
      .filter((record) => !record.removed && !isMissing(backlog.get(record.device)));
    for (const record of api ? present : []) {
      for (const warning of policyOf(application, record).warnings) pass.warn(warning, record.device);
    }
    return {
      records,
      served: present.filter((record) => isServed(application, record) && (!api || record.listed)),
      isPartial: removal === 'waiting' || left.length > 0,
      async next() {
        for (const id of ids) {
          const record = records.get(id);
          if (record) file(survey, record, isMissing(backlog.get(id)));
          else backlog.delete(id);
        }
        // An outage would stop the next batch too.
        const isStuck = report.pending > before.pending && doneSoFar() === before.done;
        if (left.length > 0 && budget.leftMs > 0 && !isStuck) return batch();
        report.pending += left.length;
        await finish();
        return undefined;
      },
    };
  }
  return batch();
}
