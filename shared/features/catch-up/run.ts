import pLimit from 'p-limit';
import { type Budget, isOutOfTime } from '../../helpers/budget';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import { HOUR_MS, SECOND_MS } from '../../helpers/time';
import { msOf } from '../../systems/tts/exact-time';
import { isWithin, type Span } from '../../systems/tts/stored-uplinks';
import type { Application, Config } from '../config/settings';
import { Pass, type PassOptions, type PassParts } from './pass';
import { LOOK_BACK_MS } from './receipt-store';
import { WRITE_BEHIND_MS } from './receipts';
import { Sender } from './sender';
import type { UplinkReader,UplinkStorage } from './uplink-storage';

const LIVE_SPAN_MS = 5 * SECOND_MS;

export interface RunParts extends PassParts {
  config: Config;
  storageOf(application: Application): UplinkStorage | undefined;
}

/** What the passes of one run share: its time, and one throttle, since an ID scope does not tell which hub it leads to. */
export class Run {
  readonly startedAtMs: number;
  private readonly sender: Sender;

  constructor(
    private readonly parts: RunParts,
    private readonly budget: Budget,
  ) {
    this.startedAtMs = Math.round(parts.clock.now());
    this.sender = new Sender(budget, parts.config.tuning.sendsPerSecond, () => this.livePerSecond());
  }

  storageOf(application: Application): UplinkStorage {
    const storage = this.parts.storageOf(application);
    if (storage) return storage;
    throw new ConnectorError(
      'no_api_key',
      `${application.id} cannot catch up: it has no stored uplinks that can be read`,
    );
  }

  storedUplinksOf(application: Application): UplinkReader {
    return this.storageOf(application).read(this.budget);
  }

  /** From `sinceMs` up to the application's delay. A failure of the pass goes into its report. */
  async pass(
    application: Application,
    sinceMs: number,
    options: Omit<PassOptions, 'sender' | 'budget'>,
  ): Promise<Pass> {
    const nowMs = Math.round(this.parts.clock.now());
    const fromMs = Math.max(Math.round(sinceMs), nowMs - LOOK_BACK_MS);
    const toMs = Math.max(fromMs, nowMs - application.catchUp.delaySeconds * SECOND_MS);
    const pass = new Pass(
      this.parts,
      application.id,
      { fromMs, toMs },
      {
        ...options,
        sender: this.sender,
        budget: this.budget,
      },
    );
    const { report } = pass;
    await pass.run().catch((error: unknown) => {
      if (!isOutOfTime(error)) report.problem = reasonOf(error);
    });
    const { retentionHours } = application.catchUp;
    const keptFromMs =
      this.startedAtMs -
      (retentionHours ? retentionHours * HOUR_MS : this.storageOf(application).retentionMs);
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
    return pass;
  }

  /** From the newest receipts that every instance has had time to write. */
  private async livePerSecond(): Promise<number> {
    const { config, receiptStore, clock } = this.parts;
    const toMs = clock.now() - WRITE_BEHIND_MS - SECOND_MS;
    const span: Span = { fromMs: toMs - LIVE_SPAN_MS, toMs };
    let count = 0;
    const add = async ({ id, catchUp }: Application): Promise<void> => {
      if (!catchUp.enabled) return;
      for await (const { live, minuteMs, uplinks } of receiptStore.list(id, span))
        if (live) count += uplinks.filter(([, ns]) => isWithin(msOf({ minuteMs, ns }), span)).length;
    };
    const limited = pLimit(16);
    await Promise.all([...config.applications.values()].map((application) => limited(add, application)));
    return count / (LIVE_SPAN_MS / SECOND_MS);
  }
}
