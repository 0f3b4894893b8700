// The status route's JSON, which is also what the page draws. Times are milliseconds since 1970.
import type { Reason } from '../../helpers/errors';
import type { CatchUpState } from '../catch-up/state';
import type { Command } from '../commands/command';
import type { Problem } from '../config/settings';
import type { DeviceRef } from '../devices/record';
import type { SyncReport } from '../devices/sync-report';
import type { TaskState } from '../listen/heartbeats';
import type { DeadLetter } from '../retry/dead-letters';
import type { Counts, DeviceRow, SentTelemetry } from './activity-store';

export type Level = 'ok' | 'idle' | 'warning' | 'error';

export interface Health {
  level: Level;
  /** Sentences, the gravest first. */
  findings: string[];
}

export interface Uplinks {
  total: Counts;
  /** The last 24, the oldest first. */
  hours: (Counts & { hourMs: number })[];
  deliveredAtMs?: number;
  trouble?: Reason & { atMs: number };
}

export interface DeviceTotals {
  total: number;
  served: number;
  needAttention: number;
}

export interface ApplicationView {
  id: string;
  route?: string;
  health: Health;
  uplinks?: Uplinks;
  devices?: DeviceTotals;
  sync?: SyncReport;
  catchUp?: CatchUpState;
}

export interface ListenerView {
  listener: number;
  alive: boolean;
  atMs?: number;
  duties: TaskState[];
}

/** A member is absent when its source could not be read; `unavailable` then says why. */
export interface Overview {
  nowMs: number;
  level: Level;
  problems: Problem[];
  unavailable: (Reason & { source: string })[];
  applications: ApplicationView[];
  backlog?: number;
  deadLetters?: { count: number; more: boolean };
  listeners?: ListenerView[];
}

export interface DeviceState {
  state: 'served' | 'pending' | 'off' | 'removed' | 'blocked' | 'collision' | 'failing';
  why?: string;
  fix?: string;
  warnings: string[];
  hub?: string;
  azureId?: string;
  modelId?: string;
}

export interface DeviceView extends DeviceRef, DeviceState {
  devEui?: string;
  lastSeenAtMs?: number;
  lastUplink?: Pick<DeviceRow, 'result' | 'atMs' | 'reason'>;
  lastTelemetry?: SentTelemetry & { atMs: number };
}

export interface DevicePage {
  total: number;
  page: number;
  pages: number;
  devices: DeviceView[];
  /** Why some devices, or their activity, are missing. */
  unavailable?: Reason;
}

export interface CommandView
  extends
    DeviceRef,
    Pick<Command, 'id' | 'origin' | 'name' | 'messageId' | 'state' | 'reason' | 'timeline'>,
    Pick<Command, 'enqueuedAtMs' | 'endedAtMs' | 'downlink' | 'transmissions'> {}

export interface CommandList {
  commands: CommandView[];
  more: boolean;
}

export type DeadLetterView = DeviceRef &
  Pick<DeadLetter, 'id' | 'kind' | 'reason' | 'attempts' | 'arrivedAtMs' | 'deadAtMs'>;

export interface DeadLetterPage {
  deadLetters: DeadLetterView[];
  /** The `from` of the next page. */
  next?: string;
}

export interface DeadLetterDetail extends DeadLetterView {
  text: string;
  cut: boolean;
}
