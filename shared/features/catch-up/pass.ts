import { type Budget, isOutOfTime } from '../../helpers/budget';
import { eachUntilFailure } from '../../helpers/concurrency';
import type { ErrorCode } from '../../helpers/error-codes';
import { type Reason, reasonOf } from '../../helpers/errors';
import { HOUR_MS, SECOND_MS } from '../../helpers/time';
import { msOf } from '../../systems/tts/exact-time';
import { parseMessage } from '../../systems/tts/message';
import type { Span, StoredUplink } from '../../systems/tts/stored-uplinks';
import type { Application } from '../config/settings';
import { accept, type IntakeParts, readOrDeadLetter } from '../pipeline/intake';
import { exceeds, Handled, MAX_WINDOW_MS, sumOf } from './handled';
import { LOOK_BACK_MS } from './receipt-store';
import type { ReceiptParts, Receipts } from './receipts';
import { search } from './search';
import type { Sender } from './sender';
import type { Counted } from './state';
import type { UplinkReader, UplinkStorage } from './uplink-storage';

const SENDS_AT_ONCE = 64;
/** A short outage of the hub need not fill the retry queue, but a long one must not outlast TTS's copy. */
const WAITS_IN_TTS_MS = HOUR_MS / 2;

/** What one pass found and did for one application. */
export interface CatchUpReport extends Span {
  application: string;
  /** Short of `toMs` when the pass ran out of time, or failed. */
  reachedMs: number;
  /** Uplinks that TTS has, that have a receipt, that were read, and that were found without a receipt. */
  stored: number;
  handled: number;
  read: number;
  missed: number;
  /** What became of the missed ones. */
  delivered: number;
  queued: number;
  skipped: number;
  deadLettered: number;
  /** Uplinks that TTS counts and does not hand out, and the time in which they lie. */
  shortfall?: Span & { count: number };
  /** Time that could not be searched, because TTS no longer has its uplinks. */
  gap?: Span;
  problem?: Reason;
}

export interface CatchUpParts extends IntakeParts, ReceiptParts {
  receipts: Receipts;
  networkServerOf(application: Application): { storage?: UplinkStorage };
}

/** What the passes of one run share. They have one `sender`, since an ID scope does not tell which hub it leads to. */
export interface Run extends CatchUpParts {
  startedAtMs: number;
  budget: Budget;
  sender: Sender;
  isTimer: boolean;
  dryRun?: boolean;
}

interface PassOptions {
  sinceMs: number;
  /** Receipts for any other destination do not count. */
  destination?: string;
  /** After each window that had missed uplinks, once their receipts are in Storage. */
  onReached?: (report: CatchUpReport) => Promise<void>;
  /** With the number of stored uplinks that have been settled. */
  onProgress?: (done: number) => void;
}

/** Goes through one application's uplinks, window by window, and sends what was missed. */
export class Pass {
  readonly stored: UplinkReader;
  /** The windows that have been searched to their end. */
  readonly windows: Counted[] = [];

  constructor(
    readonly run: Run,
    readonly application: Application,
    readonly storage: UplinkStorage,
  ) {
    this.stored = storage.read(run.budget);
  }

  /** From `sinceMs` up to the application's delay. A failure goes into the report. */
  async catchUp(options: PassOptions): Promise<CatchUpReport> {
    const { id: application, catchUp } = this.application;
    const { sinceMs } = options;
    const nowMs = Math.round(this.run.clock.now());
    const fromMs = Math.max(Math.round(sinceMs), nowMs - LOOK_BACK_MS);
    const toMs = Math.max(fromMs, nowMs - catchUp.delaySeconds * SECOND_MS);
    const found = { stored: 0, handled: 0, read: 0, missed: 0 };
    const results = { delivered: 0, queued: 0, skipped: 0, deadLettered: 0 };
    const report: CatchUpReport = { application, fromMs, toMs, reachedMs: fromMs, ...found, ...results };
    await this.searchWindows(report, options).catch((error: unknown) => {
      if (!isOutOfTime(error)) report.problem = reasonOf(error);
    });
    const retentionMs = catchUp.retentionHours ? catchUp.retentionHours * HOUR_MS : this.storage.retentionMs;
    const keptFromMs = this.run.startedAtMs - retentionMs;
    // TTS is asked for that time all the same, in case it keeps more than we think.
    if (sinceMs < keptFromMs && report.reachedMs > fromMs) report.gap = { fromMs: sinceMs, toMs: keptFromMs };
    if (report.shortfall) {
      const message = `TTS counts ${report.shortfall.count} more stored uplinks than it has handed out`;
      report.problem ??= { code: 'catch_up_short', message };
    }
    if (report.handled > 0 && report.stored === 0 && !report.gap) {
      const message = `TTS has stored none of the ${report.handled} uplinks that arrived; switch its Storage Integration on with ttn-azure setup`;
      report.problem ??= { code: 'tts_not_storing', message };
    }
    return report;
  }

  private async searchWindows(report: CatchUpReport, options: PassOptions): Promise<void> {
    const { receiptStore, receipts, clock, budget, dryRun } = this.run;
    let [hasWaited, settled] = [false, 0];
    const sendAll = async (missed: StoredUplink[], read: number): Promise<void> => {
      report.read += read;
      report.missed += missed.length;
      if (missed.length === 0 || dryRun) return;
      await eachUntilFailure(missed, SENDS_AT_ONCE, async (uplink) => {
        report[await this.send(uplink)]++;
        options.onProgress?.(++settled);
      }).finally(() => receipts.flush());
    };
    await receipts.flush();
    while (report.reachedMs < report.toMs) {
      // A window that is cut short is begun again. Its new receipts then narrow the search.
      const { reachedMs: fromMs, missed: missedBefore } = report;
      const most = { fromMs, toMs: Math.min(report.toMs, fromMs + MAX_WINDOW_MS) };
      const handled = await Handled.read(
        most,
        receiptStore.list(report.application, most),
        options.destination,
      );
      const { window } = handled;
      const countedAtMs = clock.now();
      const [theirs, ours] = [await this.stored.count(window), handled.countsIn(window)];
      if (!hasWaited && exceeds(theirs, ours)) {
        // Storage may just have come back, with other instances yet to write their receipts.
        await budget.wait(2 * receipts.pauseMs);
        hasWaited = true;
        continue;
      }
      report.stored += sumOf(theirs);
      report.handled += sumOf(ours);
      const lacking = await search(this.stored, handled, theirs, ours, sendAll);
      const earlier = report.shortfall ?? { ...window, count: 0 };
      if (lacking > 0) report.shortfall = { ...earlier, toMs: window.toMs, count: earlier.count + lacking };
      this.windows.push({ ...window, stored: sumOf(theirs), countedAtMs });
      report.reachedMs = window.toMs;
      if (report.missed > missedBefore) await options.onReached?.(report);
      options.onProgress?.((settled = report.stored));
    }
  }

  private async send(uplink: StoredUplink): Promise<'delivered' | 'queued' | 'skipped' | 'deadLettered'> {
    const { receipts, sender, isTimer, startedAtMs } = this.run;
    const ref = { application: this.application.id, device: uplink.device };
    const message = await readOrDeadLetter(this.run, ref, Buffer.from(uplink.line), parseMessage);
    if (!message) {
      receipts.add(ref, uplink.time, { live: false });
      return 'deadLettered';
    }
    // While the hub is down, only the timer queues uplinks, and only the older ones.
    const waitsInTts = !isTimer || msOf(uplink.time) >= startedAtMs - WAITS_IN_TTS_MS;
    const rethrown: ErrorCode[] = [
      'hub_throttled',
      ...(waitsInTts ? (['hub_unreachable', 'hub_quota'] as const) : []),
    ];
    const { result } = await sender.send(() =>
      accept(this.run, ref.application, message, { kind: 'catchUp', isTimer, rethrown }),
    );
    return result === 'recorded' ? 'skipped' : result;
  }
}
