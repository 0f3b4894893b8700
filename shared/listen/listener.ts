import pLimit from 'p-limit';
import { memberOf, type Reason, reasonOf } from '../errors';
import { tryParseJson } from '../json';
import type { Log } from '../log';
import type { Observer } from '../observer';
import { FORMAT_VERSION } from '../store/format';
import type { Lease } from '../store/lease';
import type { Queue } from '../store/queue';
import { type Clock, MINUTE_MS, repeat, SECOND_MS, sleep, systemClock } from '../time';
import type { Heartbeats } from './heartbeats';
import type { Note } from './share';

const QUIET_POLL_MS = SECOND_MS;
const BUSY_POLL_MS = 100;
const MIN_HEARTBEAT_MS = 2 * SECOND_MS;
const HEARTBEAT_MS = 30 * SECOND_MS;
/** With no invocation for this long, the host has moved the timer to another instance. */
const ABANDONED_MS = MINUTE_MS;

export interface DutyState {
  name: string;
  application?: string;
  up: number;
  total: number;
  problem?: Reason;
}

/** Something that only the holder of the lease may do. It starts when it is made. */
export interface Duty {
  /** Must not wait: other devices' notes are behind this one. */
  onNote?(note: Note): void;
  state(): DutyState;
  /** Lets go of its connections at once. */
  stop(): Promise<void>;
}

interface Parts {
  index: number;
  lease: Lease;
  notes: Queue<Note>;
  heartbeats: Heartbeats;
  observer: Observer;
  startDuties(): Promise<Duty[]>;
  clock: Clock;
  log: Log;
  stopped: AbortSignal;
}

/** One spell of holding the lease. */
interface Tenure {
  duties: Duty[];
  ended: AbortController;
  lapse?: NodeJS.Timeout;
}

/** Holds a share of the connections under a blob lease. They stay up from one invocation to the next. */
export class Listener {
  private tenure?: Tenure;
  private invokedAtMs = 0;

  constructor(private readonly parts: Parts) {}

  /** One invocation. The lease is Storage's, so its times are real ones. */
  async run(forMs: number): Promise<void> {
    const { stopped, log, index } = this.parts;
    const endMs = systemClock.now() + forMs;
    let pauseMs = BUSY_POLL_MS;
    let said = { atMs: 0, what: '' };
    while (!stopped.aborted && systemClock.now() < endMs) {
      this.invokedAtMs = systemClock.now();
      pauseMs = Math.min(QUIET_POLL_MS, pauseMs * 2);
      try {
        const tenure = this.tenure ?? (await this.acquire());
        if (tenure && (await this.readNotes(tenure))) pauseMs = BUSY_POLL_MS / 2;
        if (tenure) said = await this.beat(said);
      } catch (error) {
        log.warn('listener_delayed', { listener: index, ...reasonOf(error) });
      }
      await sleep(systemClock, pauseMs, stopped);
    }
  }

  states(): DutyState[] {
    return this.tenure?.duties.map((duty) => duty.state()) ?? [];
  }

  async stop(): Promise<void> {
    if (!this.tenure) return;
    await this.letGo(this.tenure);
    await this.parts.lease.release().catch(() => undefined);
  }

  /** Soon after a change, and now and then regardless. */
  private async beat(last: { atMs: number; what: string }): Promise<typeof last> {
    const { index, clock, observer, heartbeats } = this.parts;
    const atMs = systemClock.now();
    if (atMs - last.atMs < MIN_HEARTBEAT_MS) return last;
    const duties = this.states();
    const what = JSON.stringify(duties);
    if (what === last.what && atMs - last.atMs < HEARTBEAT_MS) return last;
    const heartbeat = { listener: index, atMs: clock.now(), duties };
    observer.listenerAlive(heartbeat);
    await heartbeats.write(heartbeat);
    return { atMs, what };
  }

  private async acquire(): Promise<Tenure | undefined> {
    const { lease, log, index, stopped } = this.parts;
    const askedAtMs = systemClock.now();
    if (!(await lease.acquire())) return undefined;
    const tenure: Tenure = { duties: [], ended: new AbortController() };
    this.tenure = tenure;
    this.heldFrom(tenure, askedAtMs);
    const stopRenewing = repeat(
      systemClock,
      (lease.seconds * SECOND_MS) / 10,
      () => this.renew(tenure),
      (error) => log.warn('lease_not_renewed', { listener: index, ...reasonOf(error) }),
    );
    tenure.ended.signal.addEventListener('abort', stopRenewing);
    try {
      tenure.duties = await this.parts.startDuties();
    } catch (error) {
      await this.stop();
      throw error;
    }
    if (tenure.ended.signal.aborted || stopped.aborted) await this.letGo(tenure);
    log.info('lease_acquired', { listener: index });
    return this.tenure;
  }

  private async renew(tenure: Tenure): Promise<void> {
    const askedAtMs = systemClock.now();
    if (askedAtMs - this.invokedAtMs > ABANDONED_MS) return this.stop();
    if (await this.parts.lease.renew()) this.heldFrom(tenure, askedAtMs);
    else await this.lose(tenure, 'another instance has the lease');
  }

  /** If Storage stops answering, the links must be gone before another instance can get the lease. */
  private heldFrom(tenure: Tenure, askedAtMs: number): void {
    if (tenure.ended.signal.aborted) return;
    const leftMs = askedAtMs + this.parts.lease.seconds * SECOND_MS * 0.9 - systemClock.now();
    clearTimeout(tenure.lapse);
    tenure.lapse = setTimeout(
      () => void this.lose(tenure, 'the lease could not be renewed in time'),
      leftMs,
    ).unref();
  }

  private lose(tenure: Tenure, message: string): Promise<void> {
    if (!tenure.ended.signal.aborted)
      this.parts.log.warn('lease_lost', { listener: this.parts.index, message });
    return this.letGo(tenure);
  }

  private async letGo(tenure: Tenure): Promise<void> {
    if (this.tenure === tenure) this.tenure = undefined;
    clearTimeout(tenure.lapse);
    tenure.ended.abort();
    await Promise.allSettled(tenure.duties.splice(0).map((duty) => duty.stop()));
  }

  /** Whether there were any. */
  private async readNotes({ duties }: Tenure): Promise<boolean> {
    const taken = await this.parts.notes.take(60);
    const limited = pLimit(16);
    const read = async ({ text, remove }: (typeof taken)[number]): Promise<void> => {
      const note: unknown = tryParseJson(text);
      if (memberOf(note, 'formatVersion') !== FORMAT_VERSION) return;
      for (const duty of duties) duty.onNote?.(note as Note);
      await remove();
    };
    await Promise.all(taken.map((message) => limited(read, message)));
    return taken.length > 0;
  }
}
