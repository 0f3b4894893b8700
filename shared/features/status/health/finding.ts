import type { Command } from '../../commands/command';
import type { Problem } from '../../config/settings';
import type { TaskState } from '../../listen/heartbeats';
import type { ApplicationView, DeviceView, Finding, Level } from '../views';

/** All that an application's health is judged by. */
export interface Facts extends Pick<ApplicationView, 'uplinks' | 'waiting' | 'sync' | 'catchUp'> {
  nowMs: number;
  problems: Problem[];
  deadLetters: number;
  tasks: TaskState[];
  /** The application depends on a listener, and one is not running. */
  listenerSilent: boolean;
  /** By when a pass should have ended. Absent where that cannot be known. */
  syncDueAtMs?: number;
  /** Of a large application, a sample. */
  devices?: DeviceView[];
  /** The newest first. */
  commands?: Command[];
  /** Since when the hub has had telemetry of it that the function `hubEvents` has not read. */
  unread?: { sinceMs: number; startsPolls: boolean };
}

export function finding(level: Level, code: string, message: string, fix?: string): Finding {
  return { level, code, message, fix };
}

export const some = (count: number, one: string, many = `${one}s`): string =>
  `${count} ${count === 1 ? one : many}`;
