import pLimit from 'p-limit';
import { Budget } from '../../helpers/budget';
import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import type { Account } from '../../systems/storage/account';
import { withLease } from '../../systems/storage/with-lease';
import type { Application } from '../config/settings';
import { SyncReports } from '../devices/sync-report';
import { sumOf } from './handled';
import type { CatchUpReport } from './pass';
import { firstProgress } from './progress';
import type { ReceiptRow } from './receipt-store';
import { Run } from './run';
import { CatchUpStates } from './state';
import { catchUpOnTimer, type TimerParts } from './timer';

const APPLICATIONS_AT_ONCE = 8;

interface Parts extends Omit<TimerParts, 'states'> {
  account: Account;
  destinationNameOf(application: string): Promise<string | undefined>;
  stopped: AbortSignal;
}

export interface Demand {
  /** Each has an API key. */
  applications: Application[];
  /** How far back to look. */
  backMs: number;
  untilMs: number;
  log: Log;
  dryRun?: boolean;
  signal?: AbortSignal;
  onProgress?: (application: string, done: number, total: number) => void;
}

export interface DemandReport extends CatchUpReport {
  /** Since when live uplinks leave receipts. Absent while the catch-up is off, or its timer has yet to run. */
  receiptsSinceMs?: number;
}

/** Finds the uplinks that TTS has stored and the connector has never dealt with, and sends them. */
export class CatchUp {
  private readonly parts: Parts & TimerParts;
  private running?: Promise<unknown>;

  constructor(parts: Parts) {
    this.parts = { ...parts, states: new CatchUpStates(parts.account) };
  }

  async onTimer(untilMs: number, log: Log): Promise<CatchUpReport[]> {
    const { config, states, receiptStore, clock, stopped } = this.parts;
    const enabled = [...config.applications.values()].filter(({ catchUp }) => catchUp.enabled);
    const known = await states.all();
    for (const { application, progress } of known.values()) {
      if (progress && config.applications.get(application)?.catchUp.enabled === false)
        await states.write({ application, offAtMs: clock.now(), problems: [] });
    }
    const budget = new Budget(clock, untilMs, stopped);
    const reports =
      enabled.length > 0
        ? await this.exclusively(budget, log, (run) => this.catchUpAll(run, enabled, log))
        : [];
    await each(
      [...known.keys()],
      async (id) => budget.leftMs > 0 && (await receiptStore.prune(id, clock.now())),
    );
    return reports;
  }

  /** For `setup`: uplinks count as missed from now on, even if the app does not know the application yet. */
  async begin(application: string): Promise<void> {
    const { states } = this.parts;
    const known = (await states.all()).get(application);
    // One that the app serves already may be delivering without receipts, and its timer will begin.
    const isServed = (await new SyncReports(this.parts.account).all()).some(
      (each) => each.application === application,
    );
    if (known?.progress ?? isServed) return;
    const progress = await firstProgress(this.parts, known ?? { application });
    await states.update(application, (state) => (state.progress ? state : { ...state, progress }));
  }

  /** Only receipts for today's destination count here, so that a new hub gets the history. */
  async onDemand(demand: Demand): Promise<DemandReport[]> {
    const { states, receiptStore, clock, stopped } = this.parts;
    const { applications, backMs, dryRun, log, onProgress } = demand;
    const known = await states.all();
    const search = async (run: Run, application: Application): Promise<DemandReport> => {
      const { id } = application;
      const sinceMs = run.startedAtMs - backMs;
      const stored = run.storedUplinksOf(application);
      const destination = await this.parts.destinationNameOf(id);
      const counts = (row: ReceiptRow): boolean =>
        !row.destination || !destination || row.destination === destination;
      // The pass meets the same failure, and reports it.
      const total = onProgress
        ? await stored.count({ fromMs: sinceMs, toMs: clock.now() }).then(sumOf, () => 0)
        : 0;
      const options = {
        stored,
        log,
        dryRun,
        counts,
        onProgress: (done: number) => onProgress?.(id, done, total),
      };
      const { report } = await run.pass(application, sinceMs, options);
      if (!dryRun) await receiptStore.prune(id, clock.now());
      return { ...report, receiptsSinceMs: known.get(id)?.progress?.sinceMs };
    };
    const budget = new Budget(clock, demand.untilMs, stopped, demand.signal);
    const work = (run: Run): Promise<DemandReport[]> => each(applications, (one) => search(run, one));
    return dryRun ? work(new Run(this.parts, budget)) : this.exclusively(budget, log, work);
  }

  /** Waits for the sends that are under way, so that their receipts can be written. */
  async idle(): Promise<void> {
    await this.running;
  }

  /** Two passes at once would both send what neither has a receipt of yet. */
  private exclusively<T>(budget: Budget, log: Log, work: (run: Run) => Promise<T>): Promise<T> {
    const { account, config } = this.parts;
    const options = { account, name: 'catch-up', seconds: config.tuning.leaseSeconds, budget, log };
    return (this.running = withLease(options, () => work(new Run(this.parts, budget))));
  }

  /** The application that is furthest behind goes first. One that fails holds up no other. */
  private async catchUpAll(run: Run, applications: Application[], log: Log): Promise<CatchUpReport[]> {
    const known = await this.parts.states.all();
    const checkedToMs = ({ id }: Application): number => known.get(id)?.progress?.checkedToMs ?? 0;
    const inOrder = [...applications].sort((a, b) => checkedToMs(a) - checkedToMs(b));
    const reports = await each(inOrder, (application) => {
      const before = known.get(application.id) ?? { application: application.id, problems: [] };
      return catchUpOnTimer(this.parts, run, application, before, log).catch((error: unknown) =>
        log.error('catch_up_failed', { application: application.id, ...reasonOf(error) }),
      );
    });
    return reports.flatMap((report) => report ?? []);
  }
}

function each<T, Result>(items: T[], work: (item: T) => Promise<Result>): Promise<Result[]> {
  const limited = pLimit(APPLICATIONS_AT_ONCE);
  return Promise.all(items.map((item) => limited(work, item)));
}
