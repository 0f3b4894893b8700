import type { Env } from '../../helpers/env';
import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { DAY_MS, HOUR_MS, isoTime } from '../../helpers/time';
import type { Secrets } from '../config/secrets';
import type { Application } from '../config/settings';
import type { CatchUpReport, Pass } from './pass';
import type { Run, RunParts } from './run';
import type { CatchUpState, CatchUpStates } from './state';
import { watchWebhooks } from './webhook-watch';

/** For so long, a window is searched again while TTS lacks uplinks that we have had: its batches may be late. */
const PATIENCE_MS = HOUR_MS;

export interface TimerParts extends RunParts {
  states: CatchUpStates;
  secrets: Secrets;
  env: Env;
}

/** The first live uplink with a receipt shows when the catch-up was switched on. What came before has none. */
async function startOf(
  { receiptStore, clock }: TimerParts,
  { application, offAtMs = 0 }: CatchUpState,
): Promise<number> {
  const nowMs = Math.round(clock.now());
  const fromMs = Math.max(offAtMs, nowMs - DAY_MS);
  let first: { minuteMs: number; notedAtMs: number } | undefined;
  for await (const row of receiptStore.list(application, { fromMs, toMs: nowMs + 1 })) {
    if (first && row.minuteMs > first.minuteMs) break;
    if (!row.recovered && row.notedAtMs >= fromMs && row.notedAtMs < (first?.notedAtMs ?? Infinity))
      first = row;
  }
  return Math.round(first?.notedAtMs ?? nowMs);
}

function checkedTo({ report, incomplete }: Pass, nowMs: number): number {
  const doubtful = incomplete.find(({ toMs }) => toMs > nowMs - PATIENCE_MS);
  return Math.min(report.reachedMs, doubtful ? Math.max(doubtful.fromMs, nowMs - PATIENCE_MS) : Infinity);
}

function tell(log: Log, { gap, problem, fromMs, toMs, reachedMs, ...counts }: CatchUpReport): void {
  const { application } = counts;
  if (counts.missed > 0) log.info('caught_up', { ...counts, from: isoTime(fromMs), to: isoTime(reachedMs) });
  if (gap) log.error('catch_up_gap', { application, from: isoTime(gap.fromMs), to: isoTime(gap.toMs) });
}

/** One application's turn on the timer. It goes on where the last one stopped. */
export async function takeTurn(
  parts: TimerParts,
  run: Run,
  application: Application,
  before: CatchUpState,
  log: Log,
): Promise<CatchUpReport> {
  const { states, clock } = parts;
  const state: CatchUpState = { ...before, offAtMs: undefined, problems: [] };
  const sinceMs = before.progress?.sinceMs ?? (await startOf(parts, before));
  const save = (pass: Pass): Promise<void> =>
    states.write({ ...state, progress: { sinceMs, checkedToMs: checkedTo(pass, Math.round(clock.now())) } });

  const news = await watchWebhooks(parts, application, run.apiOf(application)).catch((error: unknown) => {
    log.warn('webhook_not_checked', { application: application.id, ...reasonOf(error) });
    return undefined;
  });
  for (const message of news?.resumed ?? []) {
    log.warn('webhook_resumed', { application: application.id, message });
    state.resumed = { message, atMs: clock.now() };
  }

  const options = { stored: run.storedUplinksOf(application), log, onReached: save };
  const pass = await run.pass(application, before.progress?.checkedToMs ?? sinceMs, options);
  const { report } = pass;
  const count = report.delivered + report.queued;
  state.problems = [...(news?.problems ?? []), ...(report.problem ? [report.problem] : [])];
  if (count > 0) state.recovered = { count, atMs: clock.now() };
  if (report.gap) {
    // A search that takes several passes is one gap.
    const goesOn = before.gap && before.gap.toMs >= report.gap.fromMs;
    state.gap = { ...report.gap, ...(goesOn && { fromMs: before.gap?.fromMs }), atMs: clock.now() };
  }
  tell(log, report);
  for (const problem of state.problems)
    log.warn('catch_up_problem', { application: application.id, ...problem });
  await save(pass);
  return report;
}
