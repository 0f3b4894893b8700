import { Budget, isOutOfTime } from '../../../helpers/budget';
import { mapAtOnce } from '../../../helpers/concurrency';
import { hasCode, type Reason, reasonOf } from '../../../helpers/errors';
import type { Log } from '../../../helpers/log';
import type { Application } from '../../config/settings';
import type { DeviceParts } from '../parts';
import { isLastingRefusal } from '../pauses';
import type { DeviceRef } from '../record';
import { blankReport } from '../sync-report';

const MAX_LISTED_REASONS = 20;
const SIDE_BY_SIDE = 8;
const SLICE_SIZE = 25_000;
/** So many failures in a row that are no one device's fault leave the rest of a step to the next pass. */
const MAX_FAILURES_IN_A_ROW = 5;

export interface SyncParts extends DeviceParts {
  /** Awaited before the device's identity is cleaned up. */
  onRemoved(ref: DeviceRef): Promise<void>;
}

export interface SyncOptions {
  untilMs: number;
  log: Log;
  /** Syncs only this application. */
  application?: string;
  /** Reads TTS and Storage, and calls nothing else. The reports count what a pass would do. */
  dryRun?: boolean;
  /** Lets a removal through that is over `sync.maxRemovedPercent`. */
  allowMassRemoval?: boolean;
  /** Tries refused devices now, without waiting out their back-off. */
  retryFailed?: boolean;
  /** Makes a full sync of a large application now, though none is due. */
  full?: boolean;
  /** How many of an application's devices are in memory at once. */
  sliceSize?: number;
  /** Ends the pass early, as if its time were up. */
  signal?: AbortSignal;
  /** Counts steps over all applications. The total grows as work is found. */
  onProgress?: (progress: { done: number; total: number }) => void;
  /** Called for each thing that is done to a device, or that a dry run would do. */
  onChange?: (change: DeviceRef & { change: Change }) => void;
}

export type Change = 'added' | 'provisioned' | 'removed' | 'cleanedUp' | 'restored';

/** Opens on an outage or a bad key, which would fail every device alike. Failures of single devices do not count. */
export class CircuitBreaker {
  private failures = 0;

  get isOpen(): boolean {
    return this.failures >= MAX_FAILURES_IN_A_ROW;
  }

  open(): void {
    this.failures = Infinity;
  }

  succeeded(): void {
    this.failures = 0;
  }

  failed({ code }: Reason): void {
    if (!isLastingRefusal(code) && code !== 'identity_collision' && code !== 'other_hub') this.failures++;
  }
}

/** One application's part of a pass: its time, and the report that its steps fill in. */
export class Pass<P extends SyncParts = SyncParts> {
  /** The devices that this pass has provisioned. Its copies of their records do not show that. */
  readonly provisioned = new Set<string>();

  constructor(
    readonly parts: P,
    readonly application: Application,
    readonly options: SyncOptions,
    readonly budget: Budget,
    private readonly countSteps: (done: number, found: number) => void,
    readonly report = blankReport(application.id, parts.clock.now()),
  ) {}

  /** A dry run stores nothing, so it takes every device into memory. */
  get sliceSize(): number {
    return this.options.dryRun ? Infinity : (this.options.sliceSize ?? SLICE_SIZE);
  }

  /** The same pass, for a destination that needs parts of its own. */
  withParts<More extends SyncParts>(parts: More): Pass<More> {
    return new Pass(parts, this.application, this.options, this.budget, this.countSteps, this.report);
  }

  /** The same pass with half of the time that is left, for a step that must leave time to later steps. */
  half(): Pass {
    const { parts, application, options, budget, countSteps, report } = this;
    const half = new Budget(parts.clock, parts.clock.now() + budget.leftMs / 2, budget.ended);
    return new Pass(parts, application, options, half, countSteps, report);
  }

  did(change: Change, { application, device }: DeviceRef): void {
    this.report[change]++;
    if (change === 'provisioned') this.provisioned.add(device);
    this.options.onChange?.({ application, device, change });
  }

  /** Reports a problem. Without a device, the problem concerns the application and is listed first. */
  fail({ code, message }: Reason, device?: string): void {
    const { problems } = this.report;
    if (device === undefined) problems.unshift({ code, message });
    else {
      this.report.failed++;
      problems.push({ code, message, device });
    }
    problems.splice(MAX_LISTED_REASONS);
    this.options.log.warn('sync_problem', { application: this.application.id, device, code, message });
  }

  warn(message: string, device?: string): void {
    const { warnings } = this.report;
    const code = 'attribute_unreadable';
    if (warnings.some((each) => each.device === device && each.message === message)) return;
    if (warnings.length < MAX_LISTED_REASONS) warnings.push({ code, message, device });
    this.options.log.warn(code, { application: this.application.id, device, message });
  }

  /** Reports a failure of `work` in place of throwing, so that later steps go on. */
  async step<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.fail(reasonOf(error));
      return undefined;
    }
  }

  /** Works through devices side by side. A device that fails is reported, and those that there is no time for are pending. */
  async each<T extends DeviceRef>(
    devices: T[],
    work: (device: T) => Promise<void>,
    { width = SIDE_BY_SIDE, breaker = new CircuitBreaker() } = {},
  ): Promise<void> {
    this.countSteps(0, devices.length);
    await mapAtOnce(devices, width, async (device) => {
      if (breaker.isOpen || this.budget.leftMs === 0) this.report.pending++;
      else {
        try {
          await work(device);
          breaker.succeeded();
        } catch (error) {
          if (isOutOfTime(error) || hasCode(error, 'provisioning', 'not_served')) this.report.pending++;
          else {
            breaker.failed(reasonOf(error));
            this.fail(reasonOf(error), device.device);
          }
        }
      }
      this.countSteps(1, 0);
    });
  }
}
