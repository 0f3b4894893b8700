import pLimit, { type Limit } from 'p-limit';
import { Budget } from '../../../helpers/budget';
import { rotated } from '../../../helpers/take';
import { withLease } from '../../../systems/storage/with-lease';
import type { Application } from '../../config/settings';
import { type SyncReport, SyncReports } from '../sync-report';
import { syncRecords } from './engine';
import type { IdentitySync, IdentitySyncs } from './identity-sync';
import { Pass, type SyncOptions, type SyncParts } from './pass';

export type { Change, SyncOptions } from './pass';

/** With every application at once, each call would wait behind hundreds of others and miss its deadline. */
const LISTED_AT_ONCE = 16;

interface Destination {
  identities?(skipsSome: boolean): Promise<IdentitySyncs>;
}

type Parts = SyncParts & { destinationOf(application: Application): Destination };

/** A clean-up waits for every application's first batch, so only the work up to that batch runs under `listing`. */
async function syncApplication(
  pass: Pass,
  identities: IdentitySync | undefined,
  listing: Limit,
): Promise<void> {
  const batches = syncRecords(pass, identities);
  const first = listing(async () => (await batches.next()).value);
  identities?.expect(first);
  for (let batch = await first; batch; batch = (await batches.next()).value) await identities?.apply(batch);
}

/** Makes the device records, and the destination's identities, follow the registry. */
export class Sync {
  constructor(private readonly parts: Parts) {}

  /** Runs one pass. When its time runs out, the next pass goes on from there. */
  async run(options: SyncOptions): Promise<Required<SyncReport>[]> {
    const { clock, stopped } = this.parts;
    const budget = new Budget(clock, options.untilMs, stopped, options.signal);
    if (options.dryRun) return this.syncAll(options, budget);
    // Two passes at once would double the rate, and the older listing could undo the newer.

    return withLease({ ...this.parts, budget, log: options.log }, 'sync', () =>
      this.syncAll(options, budget),
    );
  }

  /** Applications run side by side, so that a large or failing application holds up no other. */
  private async syncAll(options: SyncOptions, budget: Budget): Promise<Required<SyncReport>[]> {
    const { account, config, clock, random } = this.parts;
    const all = [...config.applications.values()];
    const applications = all.filter(({ id }) => id === (options.application ?? id));
    const identitySyncs = new Map<Destination, IdentitySyncs | undefined>();
    for (const destination of new Set(applications.map((each) => this.parts.destinationOf(each))))
      identitySyncs.set(destination, await destination.identities?.(applications.length < all.length));
    const listing = pLimit(LISTED_AT_ONCE);
    const steps = { done: 0, total: 0 };
    const countSteps = (done: number, found: number): void => {
      steps.done += done;
      steps.total += found;
      options.onProgress?.({ ...steps });
    };

    // Each pass starts at another application, since it may not reach them all.
    const start = applications.length > LISTED_AT_ONCE ? Math.floor(random() * applications.length) : 0;
    const reports = await Promise.all(
      rotated(applications, start).map(async (application) => {
        const pass = new Pass(this.parts, application, options, budget, countSteps);
        const { report } = pass;
        const identities = identitySyncs.get(this.parts.destinationOf(application))?.(pass);
        await pass.step(() => syncApplication(pass, identities, listing));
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
