import { randomUUID } from 'node:crypto';
import type { CommandParts } from '../../../features/commands/commands';
import { invalid } from '../../../features/commands/exact-json';
import { findMethod, namedCommand, parseOrRefuse } from '../../../features/commands/parse';
import type { Application } from '../../../features/config/settings';
import type { Recipient } from '../../../features/devices/recipient';
import { deviceKey, type DeviceRef } from '../../../features/devices/record';
import type { Facts } from '../../../features/listen/share';
import { BackgroundTask } from '../../../helpers/background-task';
import type { Cache } from '../../../helpers/cache';
import { reasonOf, toConnectorError } from '../../../helpers/errors';
import { type JsonObject, valueAt } from '../../../helpers/json';
import type { RateLimiter } from '../../../helpers/rate-limiter';
import { DAY_MS, SECOND_MS } from '../../../helpers/time';
import type { DeviceLink, TwinDocument } from '../../../systems/azure/amqp/links';
import { mergeFacts } from './facts';
import { patched, patchOf, type Placed } from './patch';
import { type Change, missingAcks, nameOf, settingsAfter } from './writable';
import { PENDING, type Setting, type WritableStore } from './writable-store';

/** Past this, changes that wait for Storage are merged into the newest. */
const MAX_CHANGES = 50;
/** Less than the ledger's shortest retention, so that a command recorded anew is never pushed twice. */
const PUSH_WITHIN_MS = 2 * DAY_MS;

/** What the twins of one listener share. */
export interface TwinParts extends CommandParts {
  openLinks: Map<string, DeviceLink>;
  /** By `deviceKey`. A device's first facts come before its links do. */
  waiting: Cache<Facts>;
  limiter: RateLimiter;
  writable: WritableStore;
}

/** One device's twin, for as long as this listener holds its links. */
export class DeviceTwin {
  /** Our copy of the reported properties tells which keys a new value has to remove. */
  private reported: JsonObject = {};
  private desired: JsonObject = {};
  private readonly changes: Change[] = [];
  private readonly following: BackgroundTask;
  private readonly reporting: BackgroundTask;
  private reportedAtMs = -Infinity;
  /** The time of each fact that we have reported. */
  private readonly factTimes = new Map<string, number>();

  constructor(
    private readonly parts: TwinParts,
    private readonly application: Application,
    private readonly ref: DeviceRef,
    private readonly link: { recipient(): Recipient },
  ) {
    const delayed = (error: unknown): void => parts.log.warn('twin_delayed', { ...ref, ...reasonOf(error) });
    this.following = new BackgroundTask(parts, () => this.follow(), delayed);
    this.reporting = new BackgroundTask(
      parts,
      () => this.report(),
      delayed,
      () => this.reportDelayMs(),
    );
  }

  onTwin({ desired, reported }: TwinDocument): void {
    this.desired = desired;
    this.reported = reported;
    this.changed();
    this.onFacts();
  }

  onDesired(patch: JsonObject): void {
    this.desired = patched(this.desired, patch);
    this.changed(patch);
  }

  onFacts(): void {
    if (this.parts.waiting.get(deviceKey(this.ref))) this.reporting.ask();
  }

  onOutcome(): void {
    this.following.ask();
  }

  stop(): void {
    this.changes.length = 0;
    void this.following.stop();
    void this.reporting.stop();
  }

  private changed(patch?: JsonObject): void {
    if (Object.keys(this.application.twin.properties).length === 0) return;
    const { desired, changes, reported } = this;
    if (changes.length >= MAX_CHANGES) changes.pop();
    changes.push({ desired, reported, patch, id: randomUUID(), atMs: this.parts.clock.now() });
    this.following.ask();
  }

  /** A value is stored with its command's key before the command is, so a crash between them repeats nothing. */
  private async follow(): Promise<void> {
    const { writable } = this.parts;
    const { ref, changes } = this;
    const mapping = this.application.twin.properties;
    for (let change = changes[0]; change; change = changes[0]) {
      const current = change;
      const after = await writable.update(ref, (stored) => settingsAfter(stored, ref, current, mapping));
      for (const setting of after?.settings ?? [])
        if (setting.ac === PENDING) await this.recordCommand(setting);
      changes.shift();
    }
    const stored = this.openLink()?.up ? await writable.get(ref) : undefined;
    // A change that came meanwhile goes first: it must not be judged by an acknowledgement written after it.
    if (!stored || changes.length > 0) return;
    const acks = missingAcks(stored.settings, this.reported, mapping);
    if ((await this.write(acks)) && acks.length > 0 && !stored.acknowledged) {
      await writable.update(ref, (row) => row && { ...row, acknowledged: true });
    }
  }

  private async recordCommand({ path, value, key, atMs, waitingSinceMs, av }: Setting): Promise<void> {
    const { commands, writable } = this.parts;
    const { application, ref } = this;
    const name = nameOf(path);
    const parsed = parseOrRefuse(name, () => {
      const method = findMethod(application.twin.properties, name);
      if (!method) throw invalid('the property is no longer in twin.properties');
      // A value is a state to be in, so the device may get it twice.
      return namedCommand([method[0], { ...method[1], repeatable: true }], value, application.commands);
    });
    const command = await commands.record(application, ref.device, {
      origin: 'twin',
      key,
      context: { key },
      messageId: `desired-${av}`,
      parsed,
      recipient: { ...this.link.recipient(), waitingSinceMs },
      enqueuedAtMs: atMs,
      sequenceNumber: av,
      pushByMs: atMs + PUSH_WITHIN_MS,
    });
    if (command.endedAtMs !== undefined) await writable.conclude(command);
    void commands.process(ref);
  }

  private reportDelayMs(): number {
    const { clock, limiter } = this.parts;
    const gapMs = this.reportedAtMs + this.application.twin.minReportSeconds * SECOND_MS - clock.now();
    return Math.max(gapMs, limiter.reserve() ?? 0);
  }

  private async report(): Promise<void> {
    const { waiting, clock } = this.parts;
    const key = deviceKey(this.ref);
    const facts = waiting.get(key);
    if (!facts || !this.openLink()?.up) return;
    waiting.delete(key);
    const newer = Object.entries(facts).filter(([path, { atMs }]) => atMs >= this.timeOf(path));
    if (newer.length === 0) return;
    try {
      await this.write(newer.map(([path, { value }]) => [path.split('.'), value]));
    } catch (error) {
      waiting.set(key, mergeFacts(facts, waiting.get(key) ?? {}));
      throw error;
    }
    this.reportedAtMs = clock.now();
    for (const [path, { atMs }] of newer) this.factTimes.set(path, atMs);
  }

  /** A value that an earlier listener reported counts as of the `lastSeenAt` or `joinedAt` beside it. */
  private timeOf(path: string): number {
    const copy = this.reported;
    const time = valueAt(copy, path.split('.')) && (path === 'joinedAt' ? copy.joinedAt : copy.lastSeenAt);
    return this.factTimes.get(path) ?? ((typeof time === 'string' && Date.parse(time)) || 0);
  }

  private openLink(): DeviceLink | undefined {
    return this.parts.openLinks.get(deviceKey(this.ref));
  }

  /** False when the hub refuses the patch for good. */
  private async write(places: Placed[]): Promise<boolean> {
    if (places.length === 0) return true;
    try {
      const patch = patchOf(this.reported, places);
      await this.openLink()?.report(patch);
      this.reported = patched(this.reported, patch);
      return true;
    } catch (error) {
      if (toConnectorError(error).retryable) throw error;
      this.parts.log.warn('twin_refused', { ...this.ref, ...reasonOf(error) });
      return false;
    }
  }
}
