import type { IncomingMessage } from 'node:http';
import type { Json } from './host-json';

export type LogLevel = 'trace' | 'debug' | 'information' | 'warning' | 'error' | 'critical';

export interface LogEntry {
  atMs: number;
  /** `http`, `http-2` and so on, or the name of a function that has a process of its own. */
  process: string;
  /** Absent for the console's output, and for what the host says of a whole process. */
  function?: string;
  level: LogLevel;
  message: string;
}

export interface Usage {
  pid: number;
  rss: number;
  peakRss: number;
  /** After a garbage collection. */
  heapUsed: number;
  /** Sockets, timers and the like that keep the process alive. */
  handles: number;
  /** How many have been loaded. An SDK that loads on first use makes a step in the heap. */
  modules: number;
  /** Processor time so far. */
  cpuMicros: number;
}

export interface InvocationResult {
  /** What the function threw. */
  error?: string;
}

export interface WorkerSettings {
  mainFile: string;
  hostJson: Json;
  functionKey: string;
  /** Whose timer, queue or Event Hubs trigger this process runs. */
  triggers: 'all' | string[];
  timers: boolean | string[];
  queueLeaseMs: number;
  maxBodyBytes: number;
}

export interface FunctionSummary {
  name: string;
  triggerType: string;
}

export type RequestHead = Pick<IncomingMessage, 'method' | 'url' | 'headers'>;

/** With its body, in a form that JSON carries. */
export type Relayed<Head> = Head & { base64: string };

/** What the host asks of a worker. */
export interface WorkerCalls {
  start(settings: WorkerSettings): Promise<FunctionSummary[]>;
  runTimer(name: string): Promise<InvocationResult>;
  deliverEvent(name: string, event: unknown): Promise<InvocationResult>;
  serve(request: Relayed<RequestHead>): Promise<Relayed<Omit<Answer, 'body'>>>;
  /** The worker that has the timer `between` answers when no run of it is under way. */
  usage(between?: string): Promise<Usage>;
  /** Stops the triggers, and resolves when the running invocations have ended. */
  drain(): Promise<void>;
  /** Running invocations get `drainMs` before the terminate hooks run. */
  stop(drainMs?: number): Promise<void>;
}

/** What a worker asks of the host. */
export interface HostCalls {
  log(entry: Omit<LogEntry, 'process'>): void;
  deliverEvent(name: string, event: unknown): Promise<InvocationResult>;
  readCheckpoint(key: string): string | undefined;
  writeCheckpoint(key: string, offset: string): void;
}

/** Longer than clients keep an idle socket, so that none is closed under a request. */
export const KEEP_ALIVE_MS = 130_000;

/** The exit code of a worker whose host has ended over a Storage outage. */
export const STORAGE_DEATH_CODE = 3;

/** Sent along with the socket of a new HTTP connection. */
export const CONNECTION = 'connection';

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
export const stackOf = (error: unknown): string =>
  (error instanceof Error && error.stack) || messageOf(error);

/** To an HTTP request. */
export interface Answer {
  status: number;
  headers?: Record<string, string>;
  body?: Uint8Array | string;
}
