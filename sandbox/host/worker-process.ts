import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import { getPriority, setPriority } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { Channel } from './channel';
import type { FunctionSummary, HostCalls, LogLevel, WorkerCalls, WorkerSettings } from './protocol';
import { CONNECTION, messageOf } from './protocol';

const START_DEADLINE_MS = 60_000;
/** In a polite stop: for the running invocations, and then for a worker that is too busy to keep its own time. */
const INVOCATIONS_MS = 10_000;
const HUNG_MS = 10_000;
/** A process that dies younger than this is restarted ever more slowly. */
const STABLE_MS = 5000;
const MAX_RESTART_DELAY_MS = 5000;
const NICENESS = 4;

/** The host grades a console line by its words, whichever stream it came on. */
const levelOf = (line: string): LogLevel =>
  /warn/i.test(line) ? 'warning' : /error|fail|severe/i.test(line) ? 'error' : 'information';

export interface WorkerSpec {
  cwd: string;
  env: NodeJS.ProcessEnv;
  settings: WorkerSettings;
  host: HostCalls;
  /** Yields the processor to the others. */
  isBackground: boolean;
  onReady(): void;
}

export interface Ending {
  /** `exit code 0`, or `SIGKILL` if it outstayed its time. */
  cause?: string;
  endedAtMs: number;
}

interface Life {
  child: ChildProcess;
  channel: Channel<WorkerCalls>;
  ended: Promise<string>;
  /** Connections on their way to the child. */
  unsent: Set<Socket>;
  isReady: boolean;
}

/** One worker, which is started again whenever it dies. */
export class WorkerProcess {
  private life?: Life;
  private readonly stopping = new AbortController();
  private waiters: (() => void)[] = [];
  private restartDelayMs = 0;
  private heldUntil?: Promise<unknown>;

  constructor(private readonly spec: WorkerSpec) {}

  get pid(): number | undefined {
    return this.life?.child.pid;
  }

  get isReady(): boolean {
    return this.life?.isReady === true && this.life.child.connected;
  }

  async start(): Promise<FunctionSummary[]> {
    const life = this.spawn();
    const deadline = setTimeout(() => life.child.kill('SIGKILL'), START_DEADLINE_MS);
    try {
      const functions = await life.channel.call('start', this.spec.settings);
      life.isReady = true;
      const readyAtMs = Date.now();
      void life.ended.then((cause) => {
        if (Date.now() - readyAtMs > STABLE_MS) this.restartDelayMs = 0;
        return this.restart(`The worker ended (${cause}).`);
      });
      this.wake();
      this.spec.onReady();
      return functions;
    } catch (error) {
      life.child.kill('SIGKILL');
      await life.ended;
      throw error;
    } finally {
      clearTimeout(deadline);
    }
  }

  /** The channel to the worker, once it is up. */
  async ready(): Promise<Channel<WorkerCalls>> {
    const deadline = AbortSignal.timeout(START_DEADLINE_MS);
    while (!this.stopping.signal.aborted && !deadline.aborted) {
      if (this.life && this.isReady) return this.life.channel;
      await new Promise<void>((resolve) => this.waiters.push(resolve));
    }
    throw new Error(
      deadline.aborted ? 'The worker does not come back; see the logs.' : 'The host has stopped.',
    );
  }

  hand(socket: Socket): void {
    const { life } = this;
    life?.unsent.add(socket);
    // Left to itself, Node keeps its copy until the child confirms, and for good if the child dies first.
    life?.child.send(CONNECTION, socket, { keepOpen: true }, () => {
      life.unsent.delete(socket);
      socket.destroy();
    });
  }

  /** Its successor starts after `heldUntil`. Resolves when that one is up. */
  async kill(heldUntil?: Promise<unknown>): Promise<void> {
    await this.ready();
    const { life } = this;
    if (!life) return;
    this.restartDelayMs = 0;
    this.heldUntil = heldUntil;
    life.isReady = false;
    life.child.kill('SIGKILL');
    await Promise.all([life.ended, heldUntil]);
    await this.ready();
  }

  /** Stops it in good order. Resolves when its successor is up, with how it ended. */
  async recycle(): Promise<Ending> {
    await this.ready();
    this.restartDelayMs = 0;
    const cause = await this.end(INVOCATIONS_MS);
    const endedAtMs = Date.now();
    await this.ready();
    return { cause, endedAtMs };
  }

  async stop(politely: boolean): Promise<void> {
    this.stopping.abort();
    this.wake();
    await this.end(politely ? INVOCATIONS_MS : undefined);
  }

  /** No hook runs. */
  async drainAndKill(): Promise<void> {
    await (await this.ready()).call('drain');
    this.stopping.abort();
    this.life?.child.kill('SIGKILL');
    await this.life?.ended;
  }

  private async end(drainMs?: number): Promise<string | undefined> {
    const { life, isReady: wasReady } = this;
    if (!life) return undefined;
    life.isReady = false;
    const deadline = setTimeout(() => life.child.kill('SIGKILL'), (drainMs ?? 0) + HUNG_MS);
    if (wasReady)
      await life.channel.call('stop', drainMs).catch((error: unknown) => this.log('error', messageOf(error)));
    // Left to itself, the worker ends through process.exit(), which writes profiles and coverage.
    if (life.child.connected) life.child.disconnect();
    const cause = await life.ended;
    clearTimeout(deadline);
    return cause;
  }

  private spawn(): Life {
    const { cwd, env, host } = this.spec;
    const execArgv = ['--expose-gc', ...(env.languageWorkers__node__arguments?.match(/\S+/g) ?? [])];
    const child = fork(join(__dirname, 'worker.js'), { cwd, env, execArgv, silent: true });
    if (this.spec.isBackground && child.pid) setPriority(child.pid, Math.min(19, getPriority() + NICENESS));
    for (const output of [child.stdout, child.stderr])
      if (output) createInterface(output).on('line', (line) => this.log(levelOf(line), line));
    const unsent = new Set<Socket>();
    const ended = new Promise<string>((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.once('exit', (code, signal) => resolve(signal ?? `exit code ${String(code)}`));
    }).finally(() => unsent.forEach((socket) => socket.destroy()));
    this.life = { child, channel: new Channel(child, host), ended, unsent, isReady: false };
    return this.life;
  }

  private async restart(reason: string): Promise<void> {
    const { signal } = this.stopping;
    if (signal.aborted) return;
    this.log('warning', `${reason} Starting it again.`);
    this.wake();
    const delayMs = this.restartDelayMs;
    this.restartDelayMs = Math.min(Math.max(100, delayMs * 2), MAX_RESTART_DELAY_MS);
    await this.heldUntil?.catch(() => undefined);
    if (!(await sleep(delayMs, true, { signal }).catch(() => false))) return;
    this.start().catch((error: unknown) => this.restart(`The worker did not start: ${messageOf(error)}`));
  }

  private wake(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  private log(level: LogLevel, message: string): void {
    this.spec.host.log({ atMs: Date.now(), level, message });
  }
}
