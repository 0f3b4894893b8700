import pLimit from 'p-limit';
import { type Budget, isOutOfTime } from '../../helpers/budget';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import { HOUR_MS, SECOND_MS } from '../../helpers/time';
import type { TtsApi } from '../../systems/tts/api';
import { msOf } from '../../systems/tts/exact-time';
import { isWithin, type Span, StoredUplinks } from '../../systems/tts/stored-uplinks';
import type { Application, Config } from '../config/settings';
import { isCloud } from '../config/tts-hosts';
import { Pass, type PassOptions, type PassParts } from './pass';
import { LOOK_BACK_MS } from './receipt-store';
import { WRITE_BEHIND_MS } from './receipts';
import { SendPace } from './send-pace';

const LIVE_SPAN_MS = 5 * SECOND_MS;

export interface RunParts extends PassParts {
  config: Config;
  apiOf(application: Application): TtsApi | undefined;
}

const retentionMsOf = ({ catchUp, tts }: Application): number =>
  catchUp.retentionHours
    ? catchUp.retentionHours * HOUR_MS
    : tts && isCloud(tts.url)
      ? LOOK_BACK_MS
      : 24 * HOUR_MS;

/** What the passes of one run share: its time, and one throttle, since an ID scope does not tell which hub it leads to. */
export class Run {
  readonly startedAtMs: number;
  private readonly pace: SendPace;

  constructor(
    private readonly parts: RunParts,
    private readonly budget: Budget,
  ) {
    this.startedAtMs = Math.round(parts.clock.now());
    this.pace = new SendPace(budget, parts.config.tuning.sendsPerSecond, () => this.livePerSecond());
  }

  apiOf(application: Application): TtsApi {
    const api = this.parts.apiOf(application);
    if (api) return api;
    const why = application.source === 'wisgate' ? 'a WisGate stores no uplinks' : 'it has no apiKey';
    throw new ConnectorError('no_api_key', `${application.id} cannot catch up: ${why}`);
  }

  storedUplinksOf(application: Application): StoredUplinks {
    return new StoredUplinks(this.apiOf(application), this.budget);
  }

  /** From `sinceMs` up to the application's delay. A failure of the pass goes into its report. */
  async pass(
    application: Application,
    sinceMs: number,
    options: Omit<PassOptions, 'pace' | 'budget'>,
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
        pace: this.pace,
        budget: this.budget,
      },
    );
    const { report } = pass;
    await pass.run().catch((error: unknown) => {
      if (!isOutOfTime(error)) report.problem = reasonOf(error);
    });
    const keptFromMs = this.startedAtMs - retentionMsOf(application);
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
