import { boundedCache } from './cache';
import { type Clock, MINUTE_MS } from './time';

export interface Fields {
  application?: string;
  device?: string;
  commandId?: string;
  correlationId?: string;
  code?: string;
  message?: string;
  [name: string]: string | number | boolean | undefined;
}

type Level = 'info' | 'warn' | 'error';

/** `event` is a stable name to query by. */
export type Log = Record<Level, (event: string, fields?: Fields) => void>;

/** An invocation context, or the console. */
export type Sink = Record<Level, (line: string) => void>;

const withLevel = (level: string, line: string): string => `${line.slice(0, -1)},"level":"${level}"}`;

/** Outside an invocation, the Functions host tells a line's level only by its words. */
export const gradedConsole: Sink = {
  info: (line) => console.info(line),
  warn: (line) => console.warn(withLevel('warning', line)),
  error: (line) => console.error(withLevel('error', line)),
};

/** Writes one JSON line for each event. A warning or error that repeats is counted, and summarised each minute. */
export class Logs {
  private readonly running: Sink[] = [];
  private readonly repeats = boundedCache<{ count: number }>(1000);

  /** For work that belongs to no one invocation: it goes through the newest that is still running. */
  readonly ambient: Log = this.through(() => this.ambientSink());

  constructor(
    private readonly clock: Clock,
    private readonly fallback: Sink,
  ) {}

  async during<T>(sink: Sink, work: (log: Log) => Promise<T>): Promise<T> {
    this.running.push(sink);
    // Work that outlives its invocation may not write to that invocation's context.
    let ended = false;
    try {
      return await work(this.through(() => (ended ? this.ambientSink() : sink)));
    } finally {
      ended = true;
      this.running.splice(this.running.lastIndexOf(sink), 1);
    }
  }

  private ambientSink(): Sink {
    return this.running.at(-1) ?? this.fallback;
  }

  private through(sink: () => Sink): Log {
    return {
      info: (event, fields) => sink().info(JSON.stringify({ event, ...fields })),
      warn: (event, fields) => this.writeOnce(sink(), 'warn', event, fields),
      error: (event, fields) => this.writeOnce(sink(), 'error', event, fields),
    };
  }

  private writeOnce(sink: Sink, level: Level, event: string, fields: Fields = {}): void {
    const { application, code, path } = fields;
    const key = JSON.stringify([event, application, code, path]);
    const seen = this.repeats.get(key);
    if (seen) {
      seen.count += 1;
      return;
    }
    const repeats = { count: 0 };
    this.repeats.set(key, repeats);
    sink[level](JSON.stringify({ event, ...fields }));
    this.clock.after(MINUTE_MS, () => {
      this.repeats.delete(key);
      if (repeats.count === 0) return;
      this.ambientSink()[level](JSON.stringify({ event, application, code, repeats: repeats.count }));
    });
  }
}
