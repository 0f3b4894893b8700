import { isDeepStrictEqual } from 'node:util';
import { boundedCache, type Cache } from '../../helpers/cache';
import { mapAtOnce, SingleFlight } from '../../helpers/concurrency';
import { reasonOf } from '../../helpers/errors';
import { repeat, SECOND_MS, withDeadline } from '../../helpers/time';
import type { Base } from '../base';
import { deviceKey, type DeviceRecord, type DeviceRef } from './record';
import { isIn, slotOf, type SlotRange } from './slots';
import type { BySync, DeviceStore } from './store';

/** How long an uplink of a known device waits for Storage before it goes on with what is in memory. */
export const STORAGE_TIMEOUT_MS = 500;

type Watcher = (record: DeviceRecord) => void;

/** The device records that this instance has read, kept fresh from the change log by a timer of its own. */
export class Directory {
  private readonly records: Cache<DeviceRecord>;
  private readonly reads = new SingleFlight<DeviceRecord | undefined>();
  private readonly watchers = new Map<Watcher, (ref: DeviceRef, revision: number) => boolean>();
  /** The slots of the one listener that runs here. `undefined` once a device of another slot has been read. */
  private slots: SlotRange[] | undefined = [];
  private followedToMs = 0;
  private stopFollowing?: () => void;

  constructor(private readonly parts: Base & { store: DeviceStore }) {
    // The age is not renewed by use, so even a change that never reached the log is seen in the end.
    const lasts = { ms: parts.tuning.cacheIdleSeconds * SECOND_MS, clock: parts.clock };
    this.records = boundedCache(parts.tuning.cachedDevices, { lasts });
  }

  warm(ref: DeviceRef): DeviceRecord | undefined {
    return this.records.get(deviceKey(ref));
  }

  /** While Storage is down, a record that has grown old is better than none. */
  async get(ref: DeviceRef): Promise<DeviceRecord | undefined> {
    const fresh = this.warm(ref);
    if (fresh) return fresh;
    const stale = this.known(ref);
    const read = this.reload(ref);
    return stale ? withDeadline(read, STORAGE_TIMEOUT_MS, 'Storage').catch(() => stale) : read;
  }

  reload(ref: DeviceRef): Promise<DeviceRecord | undefined> {
    this.follow();
    return this.reads.run(deviceKey(ref), async () => {
      const record = await this.parts.store.get(ref);
      return record && this.remember(record);
    });
  }

  async update(
    ref: DeviceRef,
    change: (record: DeviceRecord) => DeviceRecord,
    bySync?: BySync,
  ): Promise<DeviceRecord> {
    this.follow();
    const record = await this.parts.store.update(ref, change, bySync);
    this.remember(record);
    return record;
  }

  /** Tells `watcher` of each change in `slots` that `wants` asks for. The result ends it. */
  watch(
    slots: SlotRange[],
    wants: (ref: DeviceRef, revision: number) => boolean,
    watcher: Watcher,
  ): () => void {
    this.follow();
    // One query for all slots is cheaper than one for each range of several listeners.
    const isOnly = this.slots?.length === 0 || isDeepStrictEqual(this.slots, slots);
    this.slots = isOnly ? slots : undefined;
    this.watchers.set(watcher, wants);
    return () => this.watchers.delete(watcher);
  }

  /** Keeps a record that was read elsewhere, unless a newer one is here. */
  remember(record: DeviceRecord): DeviceRecord {
    const known = this.known(record);
    if (known && known.revision > record.revision) return known;
    this.records.set(deviceKey(record), record);
    if (this.slots && !isIn(this.slots, slotOf(record))) this.slots = undefined;
    for (const [watcher, wants] of this.watchers) if (wants(record, record.revision)) watcher(record);
    return record;
  }

  stop(): void {
    this.stopFollowing?.();
  }

  private known(ref: DeviceRef): DeviceRecord | undefined {
    return this.records.peek(deviceKey(ref), { allowStale: true });
  }

  private follow(): void {
    if (this.stopFollowing) return;
    const { clock, tuning, log } = this.parts;
    this.followedToMs = clock.now();
    this.stopFollowing = repeat(
      clock,
      tuning.refreshSeconds * SECOND_MS,
      () => this.refresh(),
      (error) => log.warn('devices_not_refreshed', { ...reasonOf(error) }),
    );
  }

  private async refresh(): Promise<void> {
    const startedAtMs = this.parts.clock.now();
    if (this.records.size > 0 || this.watchers.size > 0) {
      const stale = (await this.parts.store.changes.since(this.followedToMs, this.slots)).filter(
        (change) =>
          (this.known(change)?.revision ?? Infinity) < change.revision ||
          [...this.watchers.values()].some((wants) => wants(change, change.revision)),
      );
      await mapAtOnce(stale, 16, (change) => this.reload(change));
    }
    this.followedToMs = startedAtMs;
  }
}
