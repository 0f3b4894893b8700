import { DAY_MS, isoTime } from '../../helpers/time';
import type { Problem } from '../config/settings';
import type { TaskState } from '../listen/heartbeats';
import type { ApplicationView, Health, Level } from './views';

const GRAVEST_FIRST: Level[] = ['error', 'warning', 'ok', 'idle'];

export interface Facts extends Pick<ApplicationView, 'uplinks' | 'devices' | 'sync' | 'catchUp'> {
  nowMs: number;
  problems: Problem[];
  deadLetters: number;
  tasks: TaskState[];
  /** The application depends on a listener, and one is not running. */
  listenerSilent: boolean;
}

export const gravest = (levels: Level[]): Level =>
  GRAVEST_FIRST.find((level) => levels.includes(level)) ?? 'idle';

const some = (count: number, one: string, many: string): string => `${count} ${count === 1 ? one : many}`;

const ofTheLastDay = <T extends { atMs: number }>(news: T | undefined, nowMs: number): T | undefined =>
  news && nowMs - news.atMs < DAY_MS ? news : undefined;

function errorsOf({ problems, uplinks, sync, catchUp, listenerSilent, nowMs }: Facts): string[] {
  const errors = problems.map(({ path, message }) => `Its configuration is invalid: ${path} ${message}.`);
  if (uplinks?.total.lost) {
    const lost = some(uplinks.total.lost, 'uplink', 'uplinks');
    const hope = catchUp ? ' The catch-up fetches such uplinks from TTS.' : '';
    errors.push(
      `${lost} could be neither delivered nor queued in the last day. Check the storage account.${hope}`,
    );
  }
  const gap = ofTheLastDay(catchUp?.gap, nowMs);
  if (gap) {
    const span = `${isoTime(gap.fromMs)} to ${isoTime(gap.toMs)}`;
    errors.push(
      `Uplinks that were missed from ${span} may be lost: that is longer ago than TTS keeps them (catchUp.retentionHours).`,
    );
  }
  const failure = sync?.problems.find(({ device }) => device === undefined);
  if (failure) errors.push(`The last sync failed: ${failure.message}.`);
  if (listenerSilent) errors.push('A listener is not running, so commands and MQTT messages may be waiting.');
  return errors;
}

function warningsOf({ uplinks, devices, deadLetters, tasks, catchUp, nowMs }: Facts): string[] {
  const warnings = (catchUp?.problems ?? []).map(({ message }) => `Catch-up: ${message}.`);
  const resumed = ofTheLastDay(catchUp?.resumed, nowMs);
  if (resumed) warnings.push(`${resumed.message}. It was resumed at ${isoTime(resumed.atMs)}.`);
  if (uplinks?.trouble && uplinks.trouble.atMs > (uplinks.deliveredAtMs ?? 0))
    warnings.push(`The last uplink was not delivered: ${uplinks.trouble.message}.`);
  if (devices?.needAttention)
    warnings.push(`${some(devices.needAttention, 'device needs', 'devices need')} attention.`);
  if (deadLetters) warnings.push(`${some(deadLetters, 'dead letter waits', 'dead letters wait')} for you.`);
  for (const { name, up, total, problem } of tasks) {
    if (up < total) warnings.push(`Its ${name} connection is down: ${problem?.message ?? 'connecting'}.`);
  }
  return warnings;
}

/** An application's health, in words. */
export function healthOf(facts: Facts): Health {
  const [errors, warnings] = [errorsOf(facts), warningsOf(facts)];
  if (errors.length > 0) return { level: 'error', findings: [...errors, ...warnings] };
  if (warnings.length > 0) return { level: 'warning', findings: warnings };
  const total = facts.uplinks?.total;
  if (!total) return { level: 'warning', findings: ['Its figures cannot be read just now.'] };
  const last = ofTheLastDay(facts.catchUp?.recovered, facts.nowMs);
  const recovered = last
    ? [`The catch-up recovered ${some(last.count, 'uplink', 'uplinks')} at ${isoTime(last.atMs)}.`]
    : [];
  if (total.delivered > 0) return { level: 'ok', findings: ['Uplinks are being delivered.', ...recovered] };
  const finding =
    total.received > 0
      ? 'Uplinks arrive, but each was skipped. Open a device to see why.'
      : 'No uplink has arrived in the last day. If devices are sending, run ttn-azure doctor.';
  return { level: 'idle', findings: [finding] };
}
