import pLimit from 'p-limit';
import { cached } from '../../helpers/cache';
import { hasCode, toConnectorError } from '../../helpers/errors';
import { requireApplication } from '../config/load';
import type { DeviceRef } from '../devices/record';
import { DeviceQueue } from './device-queue';
import { isUrgent, replacedBy } from './due';
import type { WorkerParts } from './parts';
import { MAX_WAITING, planOf, type Step } from './plan';
import { Pusher } from './pusher';
import type { QueueLock } from './queue-lock';
import type { Rows } from './rows';
import { replacedReason } from './sequence';

/** A hub queues 50 messages for a device; each takes a step or two. */
const MAX_STEPS = 200;
/** For each application, so that a slow cluster uses up nothing that another needs. */
const DEVICES_AT_ONCE = 16;

const QUEUE_FULL = {
  code: 'downlink_queue_capacity',
  message: `${MAX_WAITING} commands are already waiting for the device`,
};

/** `reread`: the rows that were read are out of date. Otherwise, when the next steps are due. */
export type Progress = 'reread' | number[];

/** What the steps of one call of `advance` share. */
type Run = Pick<DeviceQueue, 'rows' | 'lock' | 'lastRead'>;

/** Takes the steps that a device's rows ask for in its downlink queue. */
export class QueueWorker {
  private readonly pusher: Pusher;
  private readonly limits = new Map<string, pLimit.Limit>();

  constructor(private readonly parts: WorkerParts) {
    this.pusher = new Pusher(parts);
  }

  /** `onFailure` is told of a step that failed without stopping the others. */
  async advance(
    ref: DeviceRef,
    rows: Rows,
    lock: QueueLock,
    onFailure: (error: unknown) => void,
  ): Promise<Progress> {
    const { clock, stopped } = this.parts;
    const run = { rows, lock, lastRead: { atMs: -Infinity } };
    try {
      for (let count = 0; count < MAX_STEPS && !stopped.aborted; count++) {
        const plannedAtMs = clock.now();
        const plan = planOf(rows.all(), lock.last, plannedAtMs);
        const step = plan.find(({ atMs }) => atMs <= plannedAtMs);
        if (!step) return plan.map(({ atMs }) => atMs);
        const progress = await this.take(step, ref, run).catch((error: unknown) => {
          if (hasCode(error, 'queue_busy')) return [0];
          // A removal that TTS refuses for good must not stop the device's other commands.
          if (step.action !== 'remove' || toConnectorError(error).retryable) throw error;
          onFailure(error);
        });
        if (progress === 'reread') return progress;
        // A step that has to wait must not put off those that fall due before it.
        if (progress)
          return [...progress, ...plan.map(({ atMs }) => atMs).filter((atMs) => atMs > plannedAtMs)];
      }
      return [0];
    } finally {
      await lock.release();
    }
  }

  private async take(step: Step, ref: DeviceRef, run: Run): Promise<Progress | undefined> {
    const [{ command }, { rows }] = [step, run];
    switch (step.action) {
      case 'deferred':
      case 'duplicate':
      case 'outranked':
        await rows.apply(command, { type: step.action, other: step.other });
        return undefined;
      case 'overflow':
        await rows.apply(command, { type: 'refuse', reason: QUEUE_FULL });
        return undefined;
      case 'markReplaced': {
        const reason = replacedReason(command);
        for (const id of replacedBy(command))
          await rows.apply({ ...command, id }, { type: 'withdraw', as: 'withdrawn', reason });
        await rows.apply(command, { type: 'replacedMarked' });
        return undefined;
      }
      case 'refetch':
        if (command.hubMessage?.via === 'https') await this.parts.fetch(ref);
        await this.parts.ledger.apply(ref, command.id, { type: 'refetched' });
        return 'reread';
      default: {
        const urgent = rows.all().some((each) => isUrgent(each, this.parts.clock.now()));
        const limit = cached(this.limits, `${ref.application} ${urgent}`, () => pLimit(DEVICES_AT_ONCE));
        return limit(() => this.callTts(step, run, urgent));
      }
    }
  }

  private async callTts(
    step: Step,
    { rows, lock, lastRead }: Run,
    urgent: boolean,
  ): Promise<Progress | undefined> {
    const { config, clock, stopped } = this.parts;
    const { application, device } = step.command;
    if (stopped.aborted) return [];
    const network = this.parts.networkOf(requireApplication(config, application));
    const atMs = network.reserveCall?.(device, step.action === 'check' ? 'read' : 'write', urgent) ?? 0;
    if (atMs > clock.now()) return [atMs];
    await lock.keep();
    const queue = new DeviceQueue(device, network, rows, lock, clock, lastRead);
    if (step.action === 'check') await queue.check(step.command, step.delaysSinceMs);
    else if (step.action === 'push') await this.pusher.push(queue, step.command, step.earlier);
    else await queue.remove(step.command);
    return undefined;
  }
}
