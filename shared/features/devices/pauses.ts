// When a device may register again. DPS bills each registration, so none may be repeated in a loop.
import { declarationOf, type ErrorCode } from '../../helpers/error-codes';
import type { ConnectorError } from '../../helpers/errors';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { DeviceProblem, DeviceRecord } from './record';

type Pause = DeviceRecord['registration'];

/** Longer than a registration can take. After a crash, another instance waits this long. */
const REGISTRATION_LOCK_MS = 45 * SECOND_MS;
const MAX_FAILURE_GAP_MS = 5 * MINUTE_MS;
const FIRST_SYNC_BACKOFF_MS = 15 * MINUTE_MS;

/** Azure's refusals of one device, which last until someone acts. */
const LASTING_REFUSALS: ReadonlySet<string> = new Set<ErrorCode>([
  'device_blocked',
  'device_disabled',
  'device_missing',
  'device_unknown',
  'dps_failed',
  'dps_refused',
  'hub_refused',
  'registry_forbidden',
]);

export const isLastingRefusal = (code: string): boolean => LASTING_REFUSALS.has(code);

/** The lock that keeps other instances from registering the device, or `undefined` if the caller must wait. */
export function registrationLockOf({ registration }: DeviceRecord, nowMs: number, atOnce = false): Pause {
  const { notBeforeMs = 0, streak = 0, running = false } = registration ?? {};
  if (nowMs < notBeforeMs && (running || !atOnce)) return undefined;
  return {
    notBeforeMs: nowMs + REGISTRATION_LOCK_MS,
    streak: nowMs - notBeforeMs < HOUR_MS ? streak : 0,
    running: true,
  };
}

function doubled(record: DeviceRecord, firstMs: number, maxMs: number): { pauseMs: number; streak: number } {
  const earlier = record.registration?.streak ?? 0;
  return { pauseMs: Math.min(maxMs, firstMs * 2 ** earlier), streak: earlier + 1 };
}

export function pauseAfterFailure(
  record: DeviceRecord,
  error: ConnectorError,
  gapMs: number,
  nowMs: number,
): Pause {
  const isTransient = declarationOf(error.code)?.kind === 'transient';
  const { pauseMs, streak } = doubled(
    record,
    isTransient ? SECOND_MS : gapMs,
    Math.min(MAX_FAILURE_GAP_MS, 5 * gapMs),
  );
  return { notBeforeMs: nowMs + Math.max(pauseMs, error.retryAfterMs ?? 0), streak };
}

/** `repeated` means that the hub had refused the device. Only such registrations can loop, so only they back off. */
export function pauseAfterSuccess(
  record: DeviceRecord,
  { billed, repeated }: { billed: boolean; repeated: boolean },
  gapMs: number,
  nowMs: number,
): Pause {
  if (!repeated) return billed ? { notBeforeMs: nowMs + gapMs, streak: 0 } : undefined;
  const { pauseMs, streak } = doubled(record, gapMs, 60 * gapMs);
  return { notBeforeMs: nowMs + pauseMs, streak };
}

export function problemOf(
  { problem: earlier }: DeviceRecord,
  { code, message, retryable }: ConnectorError,
  request: string,
  nowMs: number,
): DeviceProblem {
  const goesOn = earlier?.code === code && (earlier.request ?? request) === request;
  const sinceMs = goesOn ? (earlier.sinceMs ?? earlier.atMs) : nowMs;
  return { code, message, retryable, atMs: nowMs, sinceMs, request };
}

/** The sync leaves a refused device alone for as long as it has been failing: the gaps double, up to a day. */
export function isBackingOff(problem: DeviceProblem, request: string, nowMs: number): boolean {
  if (!isLastingRefusal(problem.code) || (problem.request ?? request) !== request) return false;
  const failingForMs = problem.atMs - (problem.sinceMs ?? problem.atMs);
  return nowMs < problem.atMs + Math.min(DAY_MS, Math.max(FIRST_SYNC_BACKOFF_MS, failingForMs));
}
