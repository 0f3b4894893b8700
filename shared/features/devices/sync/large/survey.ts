import type { TtsApi } from '../../../../systems/tts/api';
import type { Attributes } from '../../../../systems/tts/attributes';
import type { Access } from '../../access';
import type { DeviceRecord } from '../../record';
import { slotOf } from '../../slots';
import { isCleaningUp } from '../clean-up';
import type { Pass } from '../pass';
import { needsProvisioning } from '../provisioning';
import { awaitsOnRemoved, isAtStake, isServed } from '../removal';
import type { Progress, ProgressStore, Task } from './progress';

/** What the steps of a large application's pass share. */
export interface Survey {
  pass: Pass;
  progress: Progress;
  store: ProgressStore;
  /** Absent without a registry, and for a broker. */
  api: TtsApi | undefined;
  access: Access | undefined;
  /** The application's attributes, as far as this pass could read them. */
  shared: Attributes;
}

export const isMissing = (task: Task | undefined): boolean => task === 'gone' || task === 'stray';

function awaitsProvisioning({ pass, api, access }: Survey, record: DeviceRecord): boolean {
  if (!access || (api && !record.listed) || pass.provisioned.has(record.device)) return false;
  try {
    return needsProvisioning(pass, access, record);
  } catch {
    // It has no usable id, which each pass is to report.
    return true;
  }
}

function taskOf(survey: Survey, record: DeviceRecord, isLacking: boolean): Task | undefined {
  const { pass, api } = survey;
  const { application, report } = pass;
  if (isLacking && !record.removed) return isAtStake(application, record) ? 'gone' : 'stray';
  const served = isServed(application, record);
  if (api && !served && awaitsOnRemoved(application, record)) return 'off';
  const isOpen =
    (served && awaitsProvisioning(survey, record)) ||
    isCleaningUp(pass, record) ||
    report.warnings.some(({ device }) => device === record.device);
  return isOpen ? 'open' : undefined;
}

/** Puts the device in the backlog, at its end, or takes it out. `isLacking`: the registry seems not to have it. */
export function file(survey: Survey, record: DeviceRecord, isLacking: boolean): void {
  const task = taskOf(survey, record, isLacking);
  survey.progress.backlog.delete(record.device);
  if (task) survey.progress.backlog.set(record.device, task);
}

export function isCounted({ pass, progress }: Survey, record: DeviceRecord | undefined): boolean {
  return (
    record !== undefined &&
    isServed(pass.application, record) &&
    !isMissing(progress.backlog.get(record.device))
  );
}

/** Keeps the count of served devices in step with a record. */
export function count(survey: Survey, record: DeviceRecord, wasCounted: boolean): void {
  const { servedBySlot } = survey.progress;
  const slot = slotOf(record);
  servedBySlot[slot] = Math.max(
    0,
    (servedBySlot[slot] ?? 0) + Number(isCounted(survey, record)) - Number(wasCounted),
  );
}

export const servedIn = ({ servedBySlot }: Progress): number =>
  servedBySlot.reduce((sum, served) => sum + served, 0);
