import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { HOUR_MS, isoTime } from '../../helpers/time';
import type { Application } from '../config/settings';
import type { CatchUpReport, Pass } from './pass';
import { firstProgress, recounted } from './progress';
import type { Run, RunParts } from './run';
import type { CatchUpState, CatchUpStates } from './state';

/** How often a read that came out short is repeated: for an hour, on the default schedule. */
const MAX_SHORT_PASSES = 12;
/** A short outage of the hub need not fill the retry queue, but a long one must not outlast TTS's copy. */
const WAITS_IN_TTS_MS = HOUR_MS / 2;
const MAX_RECENT = 400;

export interface TimerParts extends RunParts {
  states: CatchUpStates;
}

function logReport(
  log: Log,
  { gap, shortfall, problem, fromMs, toMs, reachedMs, ...counts }: CatchUpReport,
): void {
  const { application } = counts;
  if (counts.missed > 0) log.info('caught_up', { ...counts, from: isoTime(fromMs), to: isoTime(reachedMs) });
  if (gap) log.error('catch_up_gap', { application, from: isoTime(gap.fromMs), to: isoTime(gap.toMs) });
}

/** One application's pass on the timer. It goes on where the last pass stopped. */
export async function catchUpOnTimer(
  parts: TimerParts,
  run: Run,
  application: Application,
  before: CatchUpState,
  log: Log,
): Promise<CatchUpReport | undefined> {
  const { states, clock } = parts;
  const state: CatchUpState = { ...before, offAtMs: undefined, problems: [] };
  const webhooks = await run
    .storageOf(application)
    .checkWebhooks?.()
    .catch((error: unknown) => {
      log.warn('webhook_not_checked', { application: application.id, ...reasonOf(error) });
      return undefined;
    });
  for (const message of webhooks?.resumed ?? []) {
    log.warn('webhook_resumed', { application: application.id, message });
    state.resumed = { message, atMs: clock.now() };
  }

  // Under such a mask no uplink gets a receipt, so a catch-up that began now would send them all again.
  if (!before.progress && webhooks?.problems.some(({ code }) => code === 'webhook_masked')) {
    await states.write({ ...state, offAtMs: clock.now(), problems: webhooks.problems });
    return undefined;
  }

  const stored = run.storedUplinksOf(application);
  const start = before.progress ?? (await firstProgress(parts, before));
  const { sinceMs, checkedToMs, recent } = await recounted(start, stored, run.startedAtMs);
  const passes = (start.short?.passes ?? 0) + 1;
  const save = ({ report: { reachedMs, shortfall }, windows }: Pass): Promise<void> => {
    const short = shortfall && passes < MAX_SHORT_PASSES ? { fromMs: shortfall.fromMs, passes } : undefined;
    if (shortfall && !short) state.shortfall = { ...shortfall, atMs: clock.now() };
    const progress = {
      sinceMs,
      checkedToMs: reachedMs,
      recent: [...recent, ...windows].slice(-MAX_RECENT),
      short,
    };
    return states.write({ ...state, progress });
  };

  const options = {
    stored,
    log,
    isTimer: true,
    onReached: save,
    queuesBeforeMs: run.startedAtMs - WAITS_IN_TTS_MS,
  };
  const pass = await run.pass(application, checkedToMs, options);
  const { report } = pass;
  const count = report.delivered + report.queued;
  // A stack that has answered before has not lost the integration, so there this stays a problem.
  const isLacking =
    report.problem?.code === 'tts_stores_nothing' && (before.storesNothing ?? start.checkedToMs === sinceMs);
  if (isLacking && !before.storesNothing)
    log.info('catch_up_unavailable', { application: application.id, ...report.problem });
  if (isLacking || report.reachedMs > report.fromMs) state.storesNothing = isLacking || undefined;
  state.problems = [...(webhooks?.problems ?? []), ...(report.problem && !isLacking ? [report.problem] : [])];
  if (count > 0) state.recovered = { count, atMs: clock.now() };
  if (report.gap) {
    // A search that takes several passes is one gap.
    const goesOn = before.gap && before.gap.toMs >= report.gap.fromMs;
    state.gap = { ...report.gap, ...(goesOn && { fromMs: before.gap?.fromMs }), atMs: clock.now() };
  }
  logReport(log, report);
  for (const problem of state.problems)
    log.warn('catch_up_problem', { application: application.id, ...problem });
  await save(pass);
  return report;
}
