import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export type Json = Record<string, unknown>;

/** The members of host.json that the local host honours. */
export interface HostJson {
  functionTimeout?: string;
  singleton?: { listenerLockPeriod?: string; listenerLockRecoveryPollingInterval?: string };
  logging?: { logLevel?: Record<string, string | undefined> };
  extensions?: {
    http?: { routePrefix?: string };
    queues?: {
      batchSize?: number;
      newBatchThreshold?: number;
      maxDequeueCount?: number;
      visibilityTimeout?: string;
      /** A time span, or milliseconds. */
      maxPollingInterval?: string | number;
      messageEncoding?: string;
    };
    eventHubs?: { maxEventBatchSize?: number; initialOffsetOptions?: { type?: string } };
  };
}

const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function merge(base: unknown, override: unknown): unknown {
  if (!isObject(base) || !isObject(override)) return override;
  const merged = Object.entries(override).map(([key, value]) => [key, merge(base[key], value)]);
  return { ...base, ...Object.fromEntries(merged) };
}

/** An empty object when the file is not there. */
export function readAppFile(appDir: string, name: string): Json {
  const file = join(appDir, name);
  return existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')) as Json) : {};
}

export const readHostJson = (appDir: string, overrides: object = {}): Json =>
  merge(readAppFile(appDir, 'host.json'), overrides) as Json;

/** Reads .NET's `[d.]hh:mm:ss[.fff]`. */
export function timeSpanMs(span: string | number): number {
  if (typeof span === 'number') return span;
  const match = /^(?:(\d+)\.)?(\d+):(\d+):(\d+(?:\.\d+)?)$/.exec(span);
  if (!match) throw new Error(`"${span}" in host.json is not a time span such as 00:00:30.`);
  const [, days = '0', hours, minutes, seconds] = match;
  return (((Number(days) * 24 + Number(hours)) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
}

/** Throws for the values with which the real host does not start. */
export function singletonOf({ singleton = {} }: HostJson): { lockMs: number; pollingMs: number } {
  const lockMs = timeSpanMs(singleton.listenerLockPeriod ?? 60_000);
  const pollingMs = timeSpanMs(singleton.listenerLockRecoveryPollingInterval ?? 60_000);
  if (lockMs < 15_000 || lockMs > 60_000 || pollingMs < 15_000)
    throw new Error('A singleton lock lasts 15 to 60 s, and is polled for at most every 15 s.');
  return { lockMs, pollingMs };
}

export function appSetting(name: string): string {
  const value = process.env[name] ?? process.env[`AzureWebJobs${name}`];
  if (value === undefined) throw new Error(`The app setting ${name} is not set.`);
  return value;
}

/** Replaces each `%NAME%` with that app setting. */
export const expandSettings = (text: string): string =>
  text.replace(/%([^%]+)%/g, (_, name: string) => appSetting(name));
