import pLimit, { type Limit } from 'p-limit';
import { Budget } from '../../../helpers/budget';
import { cached } from '../../../helpers/lazy';
import { rotated } from '../../../helpers/take';
import type { Random } from '../../../helpers/time';
import { withLease } from '../../../systems/storage/with-lease';
import { sameName } from '../ownership';
import { type SyncReport, SyncReports } from '../sync-report';
import type { Batch } from './batch';
import { cleanUp } from './clean-up';
import { followRegistry } from './large';
import { type Parts, Pass, type SyncOptions } from './pass';
import { provision } from './provisioning';
import { Rate } from './rate';
import { Wanted } from './wanted';
import { followWhole, readWhole } from './whole';

export type { Change, SyncOptions } from './pass';

/** With every application at once, each call would wait behind hundreds of others and miss its deadline. */
const LISTED_AT_ONCE = 16;
const PROVISIONED_AT_ONCE = 32;

/** A dry run keeps nothing, so it takes every device into memory. */
async function foresee(pass: Pass): Promise<Batch> {
  const whole = await followWhole(pass, await readWhole(pass, Infinity));
  return { ...whole, next: () => Promise.resolve(undefined) };
}

/** What the applications of one pass share. */
interface Shared {
  wanted: Wanted;
  rateOf: (idScope: string) => Rate;
  listing: Limit;
  provisioning: Limit;
}

/** A clean-up waits for every application's listing, so it takes no turn that a listing needs. */
async function syncApplication(pass: Pass, { wanted, rateOf, listing, provisioning }: Shared): Promise<void> {
  const followed = listing(async () => {
    await pass.budget.wait(0);
    return pass.options.dryRun ? foresee(pass) : followRegistry(pass);
  });
  if (!pass.application.broker) wanted.add(pass, followed);
  for (let batch: Batch | undefined = await followed; batch; batch = await batch.next()) {
    const { records, served } = batch;
    if (pass.application.broker) continue;
    await Promise.all([
      cleanUp(pass, records, wanted),
      pass.step(() => provisioning(provision, pass, served, rateOf)),
    ]);
  }
}

/** Makes the device records, and Azure, follow the TTS registry. */
export class Sync {
  constructor(private readonly parts: Parts & { stopped: AbortSignal; random: Random }) {}

  /** One pass. The next goes on where its time runs out. */
  async run(options: SyncOptions): Promise<Required<SyncReport>[]> {
    const { account, config, clock, stopped } = this.parts;
    const budget = new Budget(clock, options.untilMs, stopped, options.signal);
    if (options.dryRun) return this.syncAll(options, budget);
    // Two passes at once would double the rate, and the older listing could undo the newer.
    const alone = { account, name: 'sync', seconds: config.tuning.leaseSeconds, budget, log: options.log };
    return withLease(alone, () => this.syncAll(options, budget));
  }

  /** Side by side, so that a large or failing application holds up no other. */
  private async syncAll(options: SyncOptions, budget: Budget): Promise<Required<SyncReport>[]> {
    const { account, config, clock, random } = this.parts;
    const all = [...config.applications.values()];
    const applications = all.filter(({ id }) => id === (options.application ?? id));
    const rates = new Map<string, Rate>();
    const rateOf = (idScope: string): Rate =>
      cached(rates, idScope.toLowerCase(), () => {
        const limits = all.map(({ dps }) =>
          dps && sameName(idScope, dps.idScope) ? dps.registrationsPerMinute : Infinity,
        );
        return new Rate(budget, Math.min(...limits));
      });
    const wanted = new Wanted(applications.length < all.length);
    const shared = {
      wanted,
      rateOf,
      listing: pLimit(LISTED_AT_ONCE),
      provisioning: pLimit(PROVISIONED_AT_ONCE),
    };
    const steps = { done: 0, total: 0 };
    const progress = (done: number, found: number): void => {
      steps.done += done;
      steps.total += found;
      options.onProgress?.({ ...steps });
    };

    // Each pass starts at another application, since it may not reach them all.
    const start = applications.length > LISTED_AT_ONCE ? Math.floor(random() * applications.length) : 0;
    const reports = await Promise.all(
      rotated(applications, start).map(async (application) => {
        const pass = new Pass(this.parts, application, options, budget, progress);
        const { report } = pass;
        await pass.step(() => syncApplication(pass, shared));
        report.endedAtMs = clock.now();
        if (options.dryRun) return report;
        await pass.step(() => new SyncReports(account).write(report));
        const { problems, warnings, ...counts } = report;
        options.log.info('sync_ended', counts);
        return report;
      }),
    );
    return rotated(reports, -start);
  }
}
