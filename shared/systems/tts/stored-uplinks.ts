import type { Budget } from '../../helpers/budget';
import { boundedCache } from '../../helpers/cache';
import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { isObject, tryParseJson } from '../../helpers/json';
import { RateLimiter } from '../../helpers/rate-limiter';
import { isoTime, SECOND_MS } from '../../helpers/time';
import { applicationPath, devicePath, type TtsApi, TtsError, type TtsRequest } from './api';
import { type ExactTime, msOf, readExactTime } from './exact-time';
import { pauseOf } from './rate-limit';

export const PAGE_SIZE = 500;
/** Past this, a page is cut short, and the next one starts where it ended. */
const MAX_PAGE_LENGTH = 8 * 2 ** 20;
const READ_TIMEOUT_MS = 30 * SECOND_MS;

/** From the first up to, and without, the second. */
export interface Span {
  fromMs: number;
  toMs: number;
}

export interface StoredUplink {
  device: string;
  time: ExactTime;
  /** As TTS sent it. */
  line: string;
}

interface Page {
  lines: string[];
  cut: boolean;
}

export const isWithin = (timeMs: number, { fromMs, toMs }: Span): boolean =>
  timeMs >= fromMs && timeMs < toMs;

function timestampOf(timeUs: number): string {
  const microseconds = timeUs % 1000;
  return isoTime((timeUs - microseconds) / 1000).replace('Z', `${String(microseconds).padStart(3, '0')}Z`);
}

/** A microsecond wider at each end, since it is not known whether TTS includes its bounds, or rounds. */
const boundsOf = (fromUs: number, toMs: number): Record<string, string> => ({
  after: timestampOf(fromUs - 1),
  before: timestampOf(toMs * 1000 + 1),
});

async function readPage({ body }: Response): Promise<Page> {
  const lines: string[] = [];
  let rest = '';
  let length = 0;
  for await (const chunk of body?.pipeThrough(new TextDecoderStream()) ?? []) {
    const [first = '', ...more] = chunk.split('\n');
    const pieces = [rest + first, ...more];
    rest = pieces.pop() ?? '';
    lines.push(...pieces.filter((line) => line.trim() !== ''));
    if ((length += chunk.length) > MAX_PAGE_LENGTH) return { lines, cut: true };
  }
  return { lines: rest.trim() === '' ? lines : [...lines, rest], cut: false };
}

/** An error may come as the last line, under status 200. */
function uplinkOf(line: string): StoredUplink {
  const value = tryParseJson(line);
  const message = memberOf(value, 'result');
  const device = memberOf(memberOf(message, 'end_device_ids'), 'device_id');
  const time = readExactTime(memberOf(message, 'received_at'));
  if (typeof device === 'string' && time) return { device, time, line };
  const error = memberOf(value, 'error');
  const why = error === undefined ? 'a line is not a stored uplink' : messageOf(error);
  throw new ConnectorError('tts_no_answer', `TTS broke off its stored uplinks: ${why}`);
}

/** Reads one application's Storage Integration, within its rate limit. */
export class StoredUplinks {
  private readonly limiter: RateLimiter;

  constructor(
    private readonly api: TtsApi,
    private readonly budget: Budget,
  ) {
    this.limiter = new RateLimiter(budget.clock, Infinity);
  }

  /** By device. It may count an uplink at the span's edge too, and never misses one. */
  async count(span: Span): Promise<Map<string, number>> {
    const request = this.requestOf(undefined, '/count', boundsOf(span.fromMs * 1000, span.toMs));
    const { body } = await this.withinRateLimit(() => this.api.call(request)).catch((error: unknown) => {
      if (!(error instanceof TtsError) || error.code !== 'tts_not_found' || error.errorName) throw error;
      const message = `${this.api.application.tts?.url ?? ''} has no Storage Integration; the open-source edition lacks it`;
      throw new ConnectorError('tts_stores_nothing', message);
    });
    return new Map(
      Object.entries(isObject(body.count) ? body.count : {}).map(([id, count]) => [id, Number(count)]),
    );
  }

  /**
   * The oldest first, and each once, though TTS may store it twice. `counted` is how many rows there are, and `onRow`
   * hears of each that a count would include. A continuation token goes by row id, and rows are not written in the
   * order of time, so each page starts at the last time seen.
   */
  async *pages(
    span: Span,
    counted: number,
    device?: string,
    onRow?: (device: string) => void,
  ): AsyncGenerator<StoredUplink[]> {
    const copiesSeen = boundedCache<number>(2 * PAGE_SIZE);
    for (let [rows, latestUs] = [0, span.fromMs * 1000]; ;) {
      const query = { ...boundsOf(latestUs, span.toMs), order: 'received_at', limit: String(PAGE_SIZE) };
      const request = { ...this.requestOf(device, '', query), accept: 'text/event-stream' };
      const { value: page } = await this.withinRateLimit(() => this.api.send(request, readPage));
      const [rowsBefore, fresh] = [rows, [] as StoredUplink[]];
      const copiesHere = new Map<string, number>();
      for (const uplink of page.lines.map(uplinkOf)) {
        const { minuteMs, ns } = uplink.time;
        const key = `${minuteMs} ${ns} ${uplink.device}`;
        const copy = (copiesHere.get(key) ?? 0) + 1;
        copiesHere.set(key, copy);
        if (copy <= (copiesSeen.get(key) ?? 0)) continue;
        copiesSeen.set(key, copy);
        rows++;
        onRow?.(uplink.device);
        if (copy > 1 || !isWithin(msOf(uplink.time), span)) continue;
        latestUs = minuteMs * 1000 + Math.floor(ns / 1000);
        fresh.push(uplink);
      }
      if (fresh.length > 0) yield fresh;
      else if (page.cut) throw new ConnectorError('too_large', 'TTS has stored an uplink of more than 8 MB');
      const mayHaveMore = rows < counted || page.cut || page.lines.length >= PAGE_SIZE;
      if (!mayHaveMore || rows === rowsBefore) return;
    }
  }

  private requestOf(device: string | undefined, suffix: string, query: Record<string, string>): TtsRequest {
    const { id } = this.api.application;
    const scope = device === undefined ? applicationPath(id) : devicePath(id, device);
    return {
      host: 'cluster',
      path: `/as${scope}/packages/storage/uplink_message${suffix}?${String(new URLSearchParams(query))}`,
      right: 'RIGHT_APPLICATION_TRAFFIC_READ',
      timeoutMs: READ_TIMEOUT_MS,
      onHeaders: (headers) => this.limiter.pause(pauseOf(headers)),
    };
  }

  private withinRateLimit<T>(call: () => Promise<T>): Promise<T> {
    return this.budget.retryOnThrottle(async () => {
      await this.limiter.acquire((delayMs) => this.budget.wait(delayMs));
      return call();
    });
  }
}
