import type { Env } from '../../helpers/env';
import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { DAY_MS, HOUR_MS, isoTime } from '../../helpers/time';
import type { StoredUplinks } from '../../systems/tts/stored-uplinks';
import type { Secrets } from '../config/secrets';
import type { Application } from '../config/settings';
import { sumOf } from './handled';
import type { CatchUpReport, Pass } from './pass';
import type { Run, RunParts } from './run';
import type { CatchUpState, CatchUpStates, Progress } from './state';
import { watchWebhooks } from './webhook-watch';

/** For so long, a window that has been searched is counted again, in case a batch of TTS's was late. */
const PATIENCE_MS = HOUR_MS;
/** A short outage of the hub need not fill the retry queue, but a long one must not outlast TTS's copy. */
const WAITS_IN_TTS_MS = HOUR_MS / 2;
const MAX_RECENT = 400;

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
    if (row.live && row.notedAtMs >= fromMs && row.notedAtMs < (first?.notedAtMs ?? Infinity)) first = row;
  }
  return Math.round(first?.notedAtMs ?? nowMs);
}

/** Goes back when TTS has another number of uplinks for the last hour than it had. A failure shows in the pass. */
async function recounted(progress: Progress, stored: StoredUplinks, nowMs: number): Promise<Progress> {
  const recent = progress.recent.filter(({ toMs }) => toMs > nowMs - PATIENCE_MS);
  const [first, last] = [recent[0], recent.at(-1)];
  if (!first || !last) return { ...progress, recent };
  const before = recent.reduce((sum, window) => sum + window.stored, 0);
  const now = await stored.count({ fromMs: first.fromMs, toMs: last.toMs }).then(sumOf, () => before);
  if (now === before) return { ...progress, recent };
  return {
    ...progress,
    checkedToMs: Math.min(progress.checkedToMs, Math.max(first.fromMs, nowMs - PATIENCE_MS)),
    recent: [],
  };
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
  const stored = run.storedUplinksOf(application);
  const sinceMs = before.progress?.sinceMs ?? (await startOf(parts, before));
  const progress = await recounted(
    before.progress ?? { sinceMs, checkedToMs: sinceMs, recent: [] },
    stored,
    run.startedAtMs,
  );
  const save = ({ report, windows }: Pass): Promise<void> => {
    const recent = [...progress.recent, ...windows].slice(-MAX_RECENT);
    return states.write({ ...state, progress: { sinceMs, checkedToMs: report.reachedMs, recent } });
  };

  const news = await watchWebhooks(parts, application, run.apiOf(application)).catch((error: unknown) => {
    log.warn('webhook_not_checked', { application: application.id, ...reasonOf(error) });
    return undefined;
  });
  for (const message of news?.resumed ?? []) {
    log.warn('webhook_resumed', { application: application.id, message });
    state.resumed = { message, atMs: clock.now() };
  }

  const options = {
    stored,
    log,
    unattended: true,
    onReached: save,
    countedToMs: progress.recent.at(-1)?.toMs,
    queuesBeforeMs: run.startedAtMs - WAITS_IN_TTS_MS,
  };
  const pass = await run.pass(application, progress.checkedToMs, options);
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
