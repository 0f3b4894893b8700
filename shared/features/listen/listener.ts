import { mapAtOnce } from '../../helpers/concurrency';
import { memberOf, reasonOf } from '../../helpers/errors';
import { tryParseJson } from '../../helpers/json';
import { repeat, SECOND_MS, sleep, systemClock } from '../../helpers/time';
import { FORMAT_VERSION } from '../../systems/storage/format';
import type { Lease } from '../../systems/storage/lease';
import type { Base } from '../base';
import type { Heartbeat, Heartbeats, TaskState } from './heartbeats';
import type { Note, Notes } from './share';

const QUIET_POLL_MS = SECOND_MS;
const BUSY_POLL_MS = 100;
const MIN_HEARTBEAT_MS = 2 * SECOND_MS;
const RENEW_MS = 3 * SECOND_MS;
const HEARTBEAT_MS = 30 * SECOND_MS;
/** With no invocation for this long, the host has moved the timer to another instance. */
const ABANDONED_MS = 20 * SECOND_MS;

/** Something that only the holder of the lease may do. It starts when it is made. */
export interface ListenerTask {
  /** Must not wait: other devices' notes are behind this one. */
  onNote?(note: Note): void;
  state(): TaskState;
  /** Closes its connections at once. */
  stop(): Promise<void>;
}

interface Parts extends Base {
  index: number;
  lease: Lease;
  notes: Notes;
  heartbeats: Heartbeats;
  observer: { listenerAlive(heartbeat: Heartbeat): void };
  /** These end before another instance can get the lease. */
  startCommandTasks(): Promise<ListenerTask[]>;
  /** These go on until another instance is known to have the lease: a double is better than a loss. */
  startUplinkTasks(): Promise<ListenerTask[]>;
}

/** The time from taking the lease to losing it. */
interface LeaseTerm {
  uplinkTasks: ListenerTask[];
  /** Absent while the lease may have run out. */
  commandTasks?: ListenerTask[];
  isHeld: boolean;
  ended: AbortController;
  expiry?: NodeJS.Timeout;
}

const stopAll = (tasks: ListenerTask[]): Promise<unknown> =>
  Promise.allSettled(tasks.splice(0).map((task) => task.stop()));

/** Holds a share of the connections under a blob lease. They stay up from one invocation to the next. */
export class Listener {
  private term?: LeaseTerm;
  private invokedAtMs = 0;
  private pauseMs = BUSY_POLL_MS;
  private lastHeartbeat = { atMs: 0, what: '' };

  constructor(private readonly parts: Parts) {}

  /** One invocation. The lease is Storage's, so its times are real ones. */
  async run(forMs: number): Promise<void> {
    const { stopped, log, index } = this.parts;
    const endMs = systemClock.now() + forMs;
    while (!stopped.aborted && systemClock.now() < endMs) {
      this.invokedAtMs = systemClock.now();
      this.pauseMs = Math.min(QUIET_POLL_MS, this.pauseMs * 2);
      try {
        const term = this.term ?? (await this.acquire());
        if (term?.isHeld) {
          if (await this.readNotes(term.commandTasks ?? (await this.startCommandTasks(term))))
            this.pauseMs = BUSY_POLL_MS / 2;
          await this.writeHeartbeat();
        }
      } catch (error) {
        log.warn('listener_delayed', { listener: index, ...reasonOf(error) });
      }
      await sleep(systemClock, this.pauseMs, stopped);
    }
  }

  states(): TaskState[] {
    const { commandTasks = [], uplinkTasks = [] } = this.term ?? {};
    return [...commandTasks, ...uplinkTasks].map((task) => task.state());
  }

  async stop(): Promise<void> {
    if (!this.term) return;
    await this.endTerm(this.term);
    await this.parts.lease.release().catch(() => undefined);
  }

  /** Writes soon after a change, and now and then regardless. */
  private async writeHeartbeat(): Promise<void> {
    const { lastHeartbeat: last } = this;
    const { index, clock, observer, heartbeats } = this.parts;
    const atMs = systemClock.now();
    if (atMs - last.atMs < MIN_HEARTBEAT_MS) return;
    const tasks = this.states();
    const what = JSON.stringify(tasks);
    if (what === last.what && atMs - last.atMs < HEARTBEAT_MS) return;
    const heartbeat = { listener: index, atMs: clock.now(), duties: tasks };
    observer.listenerAlive(heartbeat);
    await heartbeats.write(heartbeat);
    this.lastHeartbeat = { atMs, what };
  }

  private async acquire(): Promise<LeaseTerm | undefined> {
    const { lease, log, index, stopped } = this.parts;
    const askedAtMs = systemClock.now();
    if (!(await lease.acquire())) return undefined;
    const term: LeaseTerm = { uplinkTasks: [], isHeld: true, ended: new AbortController() };
    this.term = term;
    this.heldFrom(term, askedAtMs);
    const stopRenewing = repeat(
      systemClock,
      RENEW_MS,
      () => this.renew(term),
      (error) => log.warn('lease_not_renewed', { listener: index, ...reasonOf(error) }),
    );
    term.ended.signal.addEventListener('abort', stopRenewing);
    term.uplinkTasks = await this.stopOnFailure(this.parts.startUplinkTasks());
    if (term.ended.signal.aborted || stopped.aborted) await this.endTerm(term);
    log.info('lease_acquired', { listener: index });
    return this.term;
  }

  private async startCommandTasks(term: LeaseTerm): Promise<ListenerTask[]> {
    const tasks = await this.stopOnFailure(this.parts.startCommandTasks());
    term.commandTasks = tasks;
    if (!term.isHeld || this.parts.stopped.aborted) await this.stopCommandTasks(term);
    return tasks;
  }

  /** A listener that cannot start leaves the lease to another. */
  private stopOnFailure(started: Promise<ListenerTask[]>): Promise<ListenerTask[]> {
    return started.catch(async (error: unknown) => {
      await this.stop();
      throw error;
    });
  }

  /** A lease that has run out can be renewed for as long as no other instance has taken it. */
  private async renew(term: LeaseTerm): Promise<void> {
    const askedAtMs = systemClock.now();
    if (!(await this.parts.lease.renew())) {
      this.warn(term, 'another instance has the lease');
      await this.endTerm(term);
      return;
    }
    // The host starts no invocation while Storage is down, so that time begins when Storage is back.
    if (!term.isHeld) this.invokedAtMs = askedAtMs;
    if (askedAtMs - this.invokedAtMs > ABANDONED_MS) await this.stop();
    else this.heldFrom(term, askedAtMs);
  }

  /** If Storage stops answering, the links must be gone before another instance can get the lease. */
  private heldFrom(term: LeaseTerm, askedAtMs: number): void {
    if (term.ended.signal.aborted) return;
    const leftMs = askedAtMs + this.parts.lease.seconds * SECOND_MS * 0.9 - systemClock.now();
    clearTimeout(term.expiry);
    term.isHeld = true;
    term.expiry = setTimeout(() => {
      this.warn(term, 'the lease could not be renewed in time');
      void this.stopCommandTasks(term);
    }, leftMs).unref();
  }

  private warn({ isHeld }: LeaseTerm, message: string): void {
    if (isHeld) this.parts.log.warn('lease_lost', { listener: this.parts.index, message });
  }

  private async stopCommandTasks(term: LeaseTerm): Promise<void> {
    const { commandTasks = [] } = term;
    Object.assign(term, { isHeld: false, commandTasks: undefined });
    await stopAll(commandTasks);
  }

  private async endTerm(term: LeaseTerm): Promise<void> {
    if (this.term === term) this.term = undefined;
    clearTimeout(term.expiry);
    term.ended.abort();
    await Promise.all([this.stopCommandTasks(term), stopAll(term.uplinkTasks)]);
  }

  /** Hands the waiting notes to the tasks. False when there were none. */
  private async readNotes(tasks: ListenerTask[]): Promise<boolean> {
    const { notes, index } = this.parts;
    const taken = await notes.queueOf(index).take(60);
    await mapAtOnce(taken, 16, async ({ text, remove }) => {
      const note: unknown = tryParseJson(text);
      if (memberOf(note, 'formatVersion') !== FORMAT_VERSION) return;
      if (!(await notes.passOn(note as Note, index))) for (const task of tasks) task.onNote?.(note as Note);
      await remove();
    });
    return taken.length > 0;
  }
}
