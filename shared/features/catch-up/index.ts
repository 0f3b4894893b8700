import { Budget } from '../../helpers/budget';
import { eachUntilFailure } from '../../helpers/concurrency';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { withLease } from '../../systems/storage/with-lease';
import type { Application } from '../config/settings';
import { SyncReports } from '../devices/sync-report';
import { sumOf } from './handled';
import { type CatchUpParts, type CatchUpReport, Pass, type Run } from './pass';
import { firstProgress } from './progress';
import { Sender } from './sender';
import { CatchUpStates } from './state';
import { catchUpOnTimer } from './timer';

const APPLICATIONS_AT_ONCE = 8;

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
  private readonly states: CatchUpStates;
  private running?: Promise<unknown>;

  constructor(private readonly parts: CatchUpParts) {
    this.states = new CatchUpStates(parts.account);
  }

  async onTimer(untilMs: number, log: Log): Promise<CatchUpReport[]> {
    const { config, receiptStore, clock, stopped } = this.parts;
    const enabled = [...config.applications.values()].filter(({ catchUp }) => catchUp.enabled);
    const known = await this.states.all();
    for (const { application, progress } of known.values()) {
      if (progress && config.applications.get(application)?.catchUp.enabled === false)
        await this.states.write({ application, offAtMs: clock.now(), problems: [] });
    }
    const budget = new Budget(clock, untilMs, stopped);
    const catchUpAll = (run: Run): Promise<CatchUpReport[]> => this.catchUpAll(run, enabled);
    const reports = enabled.length > 0 ? await this.inRun({ budget, log, isTimer: true }, catchUpAll) : [];
    await eachUntilFailure([...known.keys()], APPLICATIONS_AT_ONCE, async (id) => {
      if (budget.leftMs > 0) await receiptStore.prune(id, clock.now());
    });
    return reports;
  }

  /** For `setup`: uplinks count as missed from now on, even if the app does not know the application yet. */
  async begin(application: string): Promise<void> {
    const known = (await this.states.all()).get(application);
    // One that the app serves already may be delivering without receipts, and its timer will begin.
    const isServed = (await new SyncReports(this.parts.account).all()).some(
      (each) => each.application === application,
    );
    if (known?.progress ?? isServed) return;
    const progress = await firstProgress(this.parts, known ?? { application });
    await this.states.update(application, (state) => (state.progress ? state : { ...state, progress }));
  }

  /** Only receipts for today's destination count here, so that a new hub gets the history. */
  async onDemand(demand: Demand): Promise<DemandReport[]> {
    const { receiptStore, clock, stopped } = this.parts;
    const { applications, backMs, dryRun, log, onProgress } = demand;
    const known = await this.states.all();
    const reports: DemandReport[] = [];
    const budget = new Budget(clock, demand.untilMs, stopped, demand.signal);
    await this.inRun({ budget, log, isTimer: false, dryRun }, (run) =>
      eachUntilFailure([...applications.entries()], APPLICATIONS_AT_ONCE, async ([index, application]) => {
        const { id } = application;
        const pass = this.passOf(run, application);
        const sinceMs = run.startedAtMs - backMs;
        const destination = await this.parts.destinationNameOf(id);
        // The pass meets the same failure, and reports it.
        const total = onProgress
          ? await pass.stored.count({ fromMs: sinceMs, toMs: clock.now() }).then(sumOf, () => 0)
          : 0;
        const report = await pass.catchUp({
          sinceMs,
          destination,
          onProgress: (done) => onProgress?.(id, done, total),
        });
        if (!dryRun) await receiptStore.prune(id, clock.now());
        reports[index] = { ...report, receiptsSinceMs: known.get(id)?.progress?.sinceMs };
      }),
    );
    return reports;
  }

  /** Waits for the sends that are under way, so that their receipts can be written. */
  async idle(): Promise<void> {
    await this.running;
  }

  /** Holds the lease, since two runs at once would both send what neither has a receipt of yet. */
  private inRun<T>(
    how: Pick<Run, 'budget' | 'log' | 'isTimer' | 'dryRun'>,
    work: (run: Run) => Promise<T>,
  ): Promise<T> {
    const { clock } = this.parts;
    const sender = new Sender(this.parts, how.budget);
    const start = (): Promise<T> =>
      work({ ...this.parts, ...how, sender, startedAtMs: Math.round(clock.now()) });
    return how.dryRun ? start() : (this.running = withLease({ ...this.parts, ...how }, 'catch-up', start));
  }

  private passOf(run: Run, application: Application): Pass {
    const storage = this.parts.networkServerOf(application).storage;
    if (storage) return new Pass(run, application, storage);
    const message = `${application.id} cannot catch up: it has no stored uplinks that can be read`;
    throw new ConnectorError('no_api_key', message);
  }

  /** The application that is furthest behind goes first. One that fails holds up no other. */
  private async catchUpAll(run: Run, applications: Application[]): Promise<CatchUpReport[]> {
    const known = await this.states.all();
    const checkedToMs = ({ id }: Application): number => known.get(id)?.progress?.checkedToMs ?? 0;
    const inOrder = applications.toSorted((a, b) => checkedToMs(a) - checkedToMs(b));
    const reports: CatchUpReport[] = [];
    await eachUntilFailure(inOrder, APPLICATIONS_AT_ONCE, async (application) => {
      const before = known.get(application.id) ?? { application: application.id, problems: [] };
      try {
        const report = await catchUpOnTimer(this.passOf(run, application), this.states, before);
        if (report) reports.push(report);
      } catch (error) {
        run.log.error('catch_up_failed', { application: application.id, ...reasonOf(error) });
      }
    });
    return reports;
  }
}
