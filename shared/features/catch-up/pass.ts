import type { Budget } from '../../helpers/budget';
import { eachUntilFailure } from '../../helpers/concurrency';
import { type Reason } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import type { Clock } from '../../helpers/time';
import { msOf } from '../../systems/tts/exact-time';
import { parseMessage } from '../../systems/tts/message';
import type { Span, StoredUplink } from '../../systems/tts/stored-uplinks';
import { accept, type IntakeParts, readOrDeadLetter } from '../pipeline/intake';
import { type Counts, exceeds, Handled, MAX_WINDOW_MS, sumOf } from './handled';
import type { ReceiptRow, ReceiptStore } from './receipt-store';
import type { Receipts } from './receipts';
import { Search } from './search';
import type { Sender } from './sender';
import type { Counted } from './state';
import type { UplinkReader } from './uplink-storage';

const SENDS_AT_ONCE = 64;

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

export interface PassParts extends Omit<IntakeParts, 'log'> {
  receiptStore: ReceiptStore;
  receipts: Receipts;
  clock: Clock;
}

export interface PassOptions {
  stored: UplinkReader;
  sender: Sender;
  budget: Budget;
  /** While the hub is down, only uplinks from before this time are queued. The others wait in TTS. */
  queuesBeforeMs?: number;
  log: Log;
  dryRun?: boolean;
  isTimer?: boolean;
  /** Which receipts count; all of them unless given. */
  counts?: (row: ReceiptRow) => boolean;
  /** After each window that had missed uplinks, once their receipts are in Storage. */
  onReached?: (pass: Pass) => Promise<void>;
  /** With the number of stored uplinks that have been settled. */
  onProgress?: (done: number) => void;
}

/** Goes through one span of one application, window by window, and sends what was missed. */
export class Pass {
  readonly report: CatchUpReport;
  /** Those that have been searched to their end. */
  readonly windows: Counted[] = [];
  private settled = 0;

  constructor(
    private readonly parts: PassParts,
    application: string,
    span: Span,
    private readonly options: PassOptions,
  ) {
    const found = { stored: 0, handled: 0, read: 0, missed: 0 };
    const results = { delivered: 0, queued: 0, skipped: 0, deadLettered: 0 };
    this.report = { application, ...span, reachedMs: span.fromMs, ...found, ...results };
  }

  async run(): Promise<void> {
    const { receiptStore, receipts, clock } = this.parts;
    const { report, options } = this;
    await receipts.flush();
    let hasWaited = false;
    while (report.reachedMs < report.toMs) {
      // A window that is cut short is begun again. Its new receipts then narrow the search.
      const { reachedMs: fromMs, missed: missedBefore } = report;
      const most = { fromMs, toMs: Math.min(report.toMs, fromMs + MAX_WINDOW_MS) };
      const rows = receiptStore.list(report.application, most);
      const handled = await Handled.read(most, rows, options.counts ?? (() => true));
      const countedAtMs = clock.now();
      const [theirs, ours] = [await options.stored.count(handled.window), handled.countsIn(handled.window)];
      if (!hasWaited && exceeds(theirs, ours)) {
        // Storage may just have come back, with other instances yet to write their receipts.
        await options.budget.wait(2 * receipts.pauseMs);
        hasWaited = true;
        continue;
      }
      await this.search(handled, theirs, ours);
      this.windows.push({ ...handled.window, stored: sumOf(theirs), countedAtMs });
      report.reachedMs = handled.window.toMs;
      if (report.missed > missedBefore) await options.onReached?.(this);
      options.onProgress?.((this.settled = report.stored));
    }
  }

  private async search(handled: Handled, theirs: Counts, ours: Counts): Promise<void> {
    const { report, options } = this;
    const { window } = handled;
    report.stored += sumOf(theirs);
    report.handled += sumOf(ours);
    const search = new Search(options.stored, handled);
    for await (const { missed, read } of search.within(window, theirs, ours)) {
      report.read += read;
      report.missed += missed.length;
      if (missed.length > 0 && !options.dryRun) await this.sendAll(missed);
    }
    const lacking = search.shortfallOf(theirs, ours);
    // Some may have passed TTS's retention since they were counted.
    const count = lacking && Math.min(lacking, search.shortfallOf(await options.stored.count(window), ours));
    if (count === 0) return;
    const { fromMs = window.fromMs, count: earlier = 0 } = report.shortfall ?? {};
    report.shortfall = { fromMs, toMs: window.toMs, count: earlier + count };
  }

  private async sendAll(missed: StoredUplink[]): Promise<void> {
    try {
      await eachUntilFailure(missed, SENDS_AT_ONCE, async (uplink) => {
        const result = await this.send(uplink);
        this.report[result]++;
        this.options.onProgress?.(++this.settled);
      });
    } finally {
      await this.parts.receipts.flush();
    }
  }

  private async send({
    device,
    time,
    line,
  }: StoredUplink): Promise<'delivered' | 'queued' | 'skipped' | 'deadLettered'> {
    const { sender, log, isTimer = false } = this.options;
    const parts = { ...this.parts, log };
    const ref = { application: this.report.application, device };
    const message = await readOrDeadLetter(parts, ref, Buffer.from(line), parseMessage);
    if (!message) {
      parts.receipts.add(ref, time, { live: false });
      return 'deadLettered';
    }
    const waitsInTts = msOf(time) >= (this.options.queuesBeforeMs ?? 0);
    const rethrown = ['hub_throttled', ...(waitsInTts ? ['hub_unreachable', 'hub_quota'] : [])];
    const { result } = await sender.send(() =>
      accept(parts, ref.application, message, { kind: 'catchUp', isTimer, rethrown }),
    );
    return result === 'recorded' ? 'skipped' : result;
  }
}
