import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type HostJson, readAppFile, readHostJson, singletonOf } from './host-json';
import type { FunctionSummary, InvocationResult, LogEntry, Usage, WorkerSettings } from './protocol';
import { messageOf } from './protocol';
import { relayServer } from './relay';
import { type Ending, WorkerProcess } from './worker-process';

export type { LogEntry, Usage };

export interface HostSettings {
  appDir: string;
  /** The file that registers the functions; package.json's `main` unless given. */
  main?: string;
  /** App settings, on top of this process's environment. */
  env?: NodeJS.ProcessEnv;
  port?: number;
  /** Gives each non-HTTP function a process of its own, as Flex Consumption does. */
  isolate?: boolean;
  httpProcesses?: number;
  /** The HTTP workers take turns by the request, not by the connection. It costs the host time, so benchmarks do without. */
  relay?: boolean;
  functionKey?: string;
  /** Which timers follow their schedules. `runTimer` works for all. */
  timers?: boolean | string[];
  /** Merged over the app's host.json. */
  hostJson?: HostJson;
  /** How long a killed worker's queue message stays hidden. In Azure it is ten minutes. */
  queueLeaseMs?: number;
  /** Event Hubs checkpoints. A host that is given the same map goes on where the last one was. */
  checkpoints?: Map<string, string>;
  onLog?: (entry: LogEntry) => void;
}

const FIRST_PROCESS = 'http';
const MAX_LOG_ENTRIES = 10_000;
const MAX_WAITING_CONNECTIONS = 4096;

/** Runs a function app's real functions in worker processes, with the triggers that Azure would supply. */
export class LocalHost {
  /** With no path: the functions are below `${url}/api`. */
  url = '';
  readonly functionKey: string;
  readonly logs: LogEntry[] = [];

  private summaries: FunctionSummary[] = [];
  private readonly workerSettings: Omit<WorkerSettings, 'triggers'>;
  private readonly checkpoints: Map<string, string>;
  private readonly workers = new Map<string, WorkerProcess>();
  private readonly httpWorkers: WorkerProcess[] = [];
  private readonly waiting: Socket[] = [];
  private turn = 0;
  private isDown = false;

  private readonly server: Server;

  constructor(private readonly settings: HostSettings) {
    const { appDir, timers = true, queueLeaseMs = 10_000 } = settings;
    const maxBodyBytes = Number(settings.env?.FUNCTIONS_REQUEST_BODY_SIZE_LIMIT ?? 100 * 2 ** 20);
    const main = settings.main ?? readAppFile(appDir, 'package.json').main;
    if (typeof main !== 'string') throw new Error(`There is no package.json with a "main" in ${appDir}.`);
    const mainFile = resolve(appDir, main);
    if (!existsSync(mainFile)) throw new Error(`The function app's main file ${mainFile} does not exist.`);
    const functionKey = settings.functionKey ?? randomBytes(24).toString('base64url');
    const hostJson = readHostJson(appDir, settings.hostJson);
    singletonOf(hostJson);
    this.functionKey = functionKey;
    this.workerSettings = { mainFile, hostJson, functionKey, timers, queueLeaseMs, maxBodyBytes };
    // The port is the host's, so it outlives any worker. Without the relay, a worker gets the socket and serves it alone.
    this.server = settings.relay
      ? relayServer(() => this.nextWorker(), maxBodyBytes)
      : createServer({ pauseOnConnect: true }, (socket) => this.hand(socket));
    this.checkpoints = settings.checkpoints ?? new Map<string, string>();
  }

  get functions(): string[] {
    return this.summaries.map(({ name }) => name);
  }

  async start(): Promise<void> {
    const { port = 0, isolate = false, httpProcesses = 1 } = this.settings;
    await once(this.server.listen(port, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;

    for (let number = 1; number <= Math.max(1, httpProcesses); number++) {
      const name = number === 1 ? FIRST_PROCESS : `${FIRST_PROCESS}-${number}`;
      this.httpWorkers.push(this.addWorker(name, number === 1 && !isolate ? 'all' : []));
    }
    [this.summaries = []] = await Promise.all(this.httpWorkers.map((worker) => worker.start()));
    const isolated = this.summaries.filter(({ triggerType }) => isolate && triggerType !== 'httpTrigger');
    await Promise.all(isolated.map(({ name }) => this.addWorker(name, [name]).start()));
  }

  /** Resolves when the run has ended, with `error` if the function threw or its process died. */
  async runTimer(name: string): Promise<InvocationResult> {
    if (!this.summaries.some((each) => each.name === name && each.triggerType === 'timerTrigger')) {
      throw new Error(`There is no timer function ${name}. The functions are: ${this.functions.join(', ')}.`);
    }
    return this.invokeIn(name, (channel) => channel.call('runTimer', name));
  }

  /** SIGKILL to a process, or to the process of a function. Resolves when it is back. */
  async kill(name = FIRST_PROCESS): Promise<void> {
    await this.workerOf(name).kill();
  }

  /** A polite stop: 10 s for its invocations, then 5 s for its terminate hooks. Resolves when it is back. */
  restart(name = FIRST_PROCESS): Promise<Ending> {
    return this.workerOf(name).recycle();
  }

  /** As before scaling in: the process takes no more work, and lives on. Resolves when its invocations have ended. */
  async drain(name = FIRST_PROCESS): Promise<void> {
    await (await this.workerOf(name).ready()).call('drain');
  }

  /** The other way that a real host ends, since it ignores SIGTERM. */
  async drainAndKill(): Promise<void> {
    await Promise.all([...this.workers.values()].map((worker) => worker.drainAndKill()));
    await this.stop();
  }

  /** Kills every process, and refuses connections, for `forMs`. They come back one by one, the HTTP ones first. */
  async takeDown(forMs: number): Promise<void> {
    this.isDown = true;
    let back: Promise<unknown> = sleep(forMs);
    for (const worker of this.workers.values()) {
      back = worker.kill(back);
      if (worker === this.httpWorkers.at(-1)) back = back.finally(() => (this.isDown = false));
    }
    await back;
  }

  /** By process name: `http`, `http-2` and so on, and the name of each isolated function. */
  pids(): Record<string, number | undefined> {
    return Object.fromEntries([...this.workers].map(([name, worker]) => [name, worker.pid]));
  }

  /** The worker that has the timer `between` is read between two of its runs. */
  async usage(between?: string): Promise<Record<string, Usage>> {
    const usages = [...this.workers].map(
      async ([name, worker]) => [name, await (await worker.ready()).call('usage', between)] as const,
    );
    return Object.fromEntries(await Promise.all(usages));
  }

  /** Unless `politely`, it waits for no invocation. */
  async stop({ politely = false } = {}): Promise<void> {
    this.server.close();
    for (const socket of this.waiting.splice(0)) socket.destroy();
    await Promise.all([...this.workers.values()].map((worker) => worker.stop(politely)));
  }

  private addWorker(process: string, triggers: WorkerSettings['triggers']): WorkerProcess {
    if (this.workers.has(process)) throw new Error(`An isolated function cannot be named ${process}.`);
    const worker = new WorkerProcess({
      cwd: this.settings.appDir,
      env: { ...globalThis.process.env, FUNCTIONS_WORKER_RUNTIME: 'node', ...this.settings.env },
      settings: { ...this.workerSettings, triggers },
      // In Azure an isolated function has instances of its own, and takes nothing from the HTTP ones.
      isBackground: triggers !== 'all' && triggers.length > 0,
      onReady: () => this.dispatch(),
      host: {
        log: (entry) => this.log({ ...entry, process }),
        deliverEvent: (name, event) => this.invokeIn(name, (to) => to.call('deliverEvent', name, event)),
        readCheckpoint: (key) => this.checkpoints.get(key),
        writeCheckpoint: (key, offset) => void this.checkpoints.set(key, offset),
      },
    });
    this.workers.set(process, worker);
    return worker;
  }

  private workerOf(name: string): WorkerProcess {
    const shared = this.functions.includes(name) ? this.httpWorkers[0] : undefined;
    const worker = this.workers.get(name) ?? shared;
    if (!worker) throw new Error(`There is no function or process ${name}.`);
    return worker;
  }

  private async invokeIn(
    name: string,
    invoke: (channel: Awaited<ReturnType<WorkerProcess['ready']>>) => Promise<InvocationResult>,
  ): Promise<InvocationResult> {
    try {
      return await invoke(await this.workerOf(name).ready());
    } catch (error) {
      return { error: messageOf(error) };
    }
  }

  private async nextWorker(): Promise<WorkerProcess> {
    if (this.isDown) throw new Error('The app is down.');
    const ready = this.httpWorkers.filter((worker) => worker.isReady);
    return (
      ready[this.turn++ % ready.length] ??
      Promise.any(this.httpWorkers.map((worker) => worker.ready().then(() => worker)))
    );
  }

  private hand(socket: Socket): void {
    socket.on('error', () => undefined);
    if (this.isDown) socket.destroy();
    else if (this.waiting.push(socket) > MAX_WAITING_CONNECTIONS) this.waiting.shift()?.destroy();
    this.dispatch();
  }

  /** Connections go to the HTTP workers in turn, and wait while none is up. */
  private dispatch(): void {
    const ready = this.httpWorkers.filter((worker) => worker.isReady);
    if (ready.length === 0) return;
    for (const socket of this.waiting.splice(0)) ready[this.turn++ % ready.length]?.hand(socket);
  }

  private log(entry: LogEntry): void {
    if (this.logs.length >= MAX_LOG_ENTRIES) this.logs.splice(0, MAX_LOG_ENTRIES / 10);
    this.logs.push(entry);
    this.settings.onLog?.(entry);
  }
}

export async function startHost(settings: HostSettings): Promise<LocalHost> {
  const host = new LocalHost(settings);
  try {
    await host.start();
    return host;
  } catch (error) {
    await host.stop();
    const output = host.logs.filter(({ level }) => level === 'error').map(({ message }) => `\n${message}`);
    throw new Error(`The local host did not start: ${messageOf(error)}${output.join('')}`, { cause: error });
  }
}
