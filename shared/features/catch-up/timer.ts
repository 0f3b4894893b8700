import { reasonOf } from '../../helpers/errors';
import { isoTime } from '../../helpers/time';
import type { CatchUpReport, Pass } from './pass';
import { firstProgress, recounted } from './progress';
import type { CatchUpState, CatchUpStates } from './state';

/** How often a read that came out short is repeated: for an hour, on the default schedule. */
const MAX_SHORT_PASSES = 12;
const MAX_RECENT = 400;

/** One application's pass on the timer. It goes on where the last pass stopped. */
export async function catchUpOnTimer(
  pass: Pass,
  states: CatchUpStates,
  before: CatchUpState,
): Promise<CatchUpReport | undefined> {
  const { run, application, storage, stored, windows } = pass;
  const { clock, log } = run;
  const state: CatchUpState = { ...before, offAtMs: undefined, problems: [] };
  const webhooks = await storage.checkWebhooks?.().catch((error: unknown) => {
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

  const start = before.progress ?? (await firstProgress(run, before));
  const { sinceMs, checkedToMs, recent } = await recounted(start, stored, run.startedAtMs);
  const passes = (start.short?.passes ?? 0) + 1;
  const save = ({ reachedMs, shortfall }: CatchUpReport): Promise<void> => {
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

  const report = await pass.catchUp({ sinceMs: checkedToMs, onReached: save });
  const { gap, shortfall, problem, fromMs, toMs, reachedMs, ...counts } = report;
  const count = report.delivered + report.queued;
  // A stack that has answered before has not lost the integration, so there this stays a problem.
  const isLacking =
    problem?.code === 'tts_stores_nothing' && (before.storesNothing ?? start.checkedToMs === sinceMs);
  if (isLacking && !before.storesNothing)
    log.info('catch_up_unavailable', { application: application.id, ...problem });
  if (isLacking || reachedMs > fromMs) state.storesNothing = isLacking || undefined;
  state.problems = [...(webhooks?.problems ?? []), ...(problem && !isLacking ? [problem] : [])];
  if (count > 0) state.recovered = { count, atMs: clock.now() };
  if (counts.missed > 0) log.info('caught_up', { ...counts, from: isoTime(fromMs), to: isoTime(reachedMs) });
  if (gap) {
    // A search that takes several passes is one gap.
    const goesOn = before.gap && before.gap.toMs >= gap.fromMs;
    state.gap = { ...gap, ...(goesOn && { fromMs: before.gap?.fromMs }), atMs: clock.now() };
    log.error('catch_up_gap', {
      application: application.id,
      from: isoTime(gap.fromMs),
      to: isoTime(gap.toMs),
    });
  }
  for (const each of state.problems) log.warn('catch_up_problem', { application: application.id, ...each });
  await save(report);
  return report;
}
