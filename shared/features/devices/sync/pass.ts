import pLimit from 'p-limit';
import { Budget, isOutOfTime } from '../../../helpers/budget';
import { type ConnectorError, hasCode, type Reason, reasonOf } from '../../../helpers/errors';
import type { Log } from '../../../helpers/log';
import type { Clock } from '../../../helpers/time';
import type { HttpsPool } from '../../../systems/azure/https-pool';
import type { HubInbox } from '../../../systems/azure/hub-inbox';
import type { HubRegistry } from '../../../systems/azure/hub-registry';
import type { Account } from '../../../systems/storage/account';
import type { TtsApi } from '../../../systems/tts/api';
import type { Application, Config } from '../../config/settings';
import { type Accesses, requestOf } from '../access';
import type { Directory } from '../directory';
import type { Identities } from '../identities';
import type { Lookups } from '../lookups';
import { isVerdict, problemOf } from '../pauses';
import type { Provisioner } from '../provisioner';
import type { DeviceRecord, DeviceRef } from '../record';
import type { DeviceStore } from '../store';
import { blankReport } from '../sync-report';

const MAX_LISTED_REASONS = 20;
const SIDE_BY_SIDE = 8;
const SLICE_SIZE = 25_000;
/** So many failures in a row that are no one device's fault leave the rest of a step to the next pass. */
const MAX_FAILURES_IN_A_ROW = 5;

export interface Parts {
  config: Config;
  account: Account;
  accesses: Accesses;
  store: DeviceStore;
  directory: Directory;
  identities: Identities;
  lookups: Lookups;
  provisioner: Provisioner;
  pool: HttpsPool;
  inbox: HubInbox;
  clock: Clock;
  apiOf(application: Application): TtsApi | undefined;
  /** Awaited before the device's identity is cleaned up. */
  onRemoved(ref: DeviceRef): Promise<void>;
}

export interface SyncOptions {
  untilMs: number;
  log: Log;
  /** Only this one. */
  application?: string;
  /** Reads TTS and Storage, and calls nothing else. The reports count what a pass would do. */
  dryRun?: boolean;
  /** Lets a removal through that is over `sync.maxRemovedPercent`. */
  allowMassRemoval?: boolean;
  /** Tries refused devices now, without waiting out their back-off. */
  retryFailed?: boolean;
  /** Makes a full pass of a large application now, though none is due. */
  full?: boolean;
  /** How many of an application's devices are in memory at once. */
  sliceSize?: number;
  /** Ends the pass early, as if its time were up. */
  signal?: AbortSignal;
  /** Counts steps over all applications. The total grows as work is found. */
  onProgress?: (progress: { done: number; total: number }) => void;
  /** Each thing that is done to a device, or would be. */
  onChange?: (change: DeviceRef & { change: Change }) => void;
}

export type Change = 'added' | 'provisioned' | 'removed' | 'cleanedUp' | 'restored';

/** Tells an outage or a bad key, which would fail every device alike, from bad devices. */
export class Streak {
  private failures = 0;

  get broken(): boolean {
    return this.failures >= MAX_FAILURES_IN_A_ROW;
  }

  break(): void {
    this.failures = Infinity;
  }

  succeeded(): void {
    this.failures = 0;
  }

  failed({ code }: Reason): void {
    if (!isVerdict(code) && code !== 'identity_collision' && code !== 'other_hub') this.failures++;
  }
}

/** One application's part of a pass: what its steps share, and the report that they fill in. */
export class Pass {
  /** The devices that it has provisioned. Its copies of their records do not show that. */
  readonly provisioned = new Set<string>();

  constructor(
    readonly parts: Parts,
    readonly application: Application,
    readonly options: SyncOptions,
    readonly budget: Budget,
    readonly progress: (done: number, found: number) => void,
    readonly report = blankReport(application.id, parts.clock.now()),
  ) {}

  get sliceSize(): number {
    return this.options.sliceSize ?? SLICE_SIZE;
  }

  /** For a step that must leave half of the time to those after it. */
  half(): Pass {
    const { parts, application, options, budget, progress, report } = this;
    const half = new Budget(parts.clock, parts.clock.now() + budget.leftMs / 2, budget.ended);
    return new Pass(parts, application, options, half, progress, report);
  }

  did(change: Change, { application, device }: DeviceRef): void {
    this.report[change]++;
    if (change === 'provisioned') this.provisioned.add(device);
    this.options.onChange?.({ application, device, change });
  }

  /** Without a device it concerns the application, and goes first. */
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

  /** A step that fails is reported, and the others go on. */
  async step<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.fail(reasonOf(error));
      return undefined;
    }
  }

  /** Works through devices side by side. One that fails is reported; those that time leaves over are pending. */
  async each<T extends DeviceRef>(
    devices: T[],
    work: (device: T) => Promise<void>,
    { width = SIDE_BY_SIDE, streak = new Streak() } = {},
  ): Promise<void> {
    this.progress(0, devices.length);
    const one = async (device: T): Promise<void> => {
      if (streak.broken || this.budget.leftMs === 0) this.report.pending++;
      else {
        try {
          await work(device);
          streak.succeeded();
        } catch (error) {
          if (isOutOfTime(error) || hasCode(error, 'provisioning', 'not_served')) this.report.pending++;
          else {
            streak.failed(reasonOf(error));
            this.fail(reasonOf(error), device.device);
          }
        }
      }
      this.progress(1, 0);
    };
    const limited = pLimit(width);
    await Promise.all(devices.map((device) => limited(() => one(device))));
  }

  /** Keeps a failure in the record, for the status page and the back-off. */
  async noteProblem(record: DeviceRecord, error: ConnectorError): Promise<void> {
    const { accesses, directory, clock } = this.parts;
    const request = requestOf(this.application, await accesses.of(this.application), record);
    const problem = problemOf(record, error, request, clock.now());
    await directory.update(record, (stored) => ({ ...stored, problem }));
  }

  /** Absent without service access to the hub. */
  async hubRegistry(): Promise<HubRegistry | undefined> {
    const { accesses, pool, clock } = this.parts;
    const policy = await accesses.servicePolicy(this.application);
    return (
      policy && new (await import('../../../systems/azure/hub-registry')).HubRegistry(policy, pool, clock)
    );
  }
}
