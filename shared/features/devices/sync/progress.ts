import { isObject, tryParseJson } from '../../../helpers/json';
import type { Account } from '../../../systems/storage/account';
import { Blobs } from '../../../systems/storage/blobs';
import { FORMAT_VERSION, requireKnownFormat } from '../../../systems/storage/format';
import { CONTAINERS } from '../../../systems/storage/names';
import type { Attributes } from '../../../systems/tts/attributes';
import type { RegistryDevice } from '../../../systems/tts/registry';
import { SLOTS } from '../slots';
import type { Cursor } from './listing';

/**
 * Why a device is in the backlog. The registry lacks a device that is `gone` or `unlisted`, and a device that is `off`
 * awaits `onRemoved`. Only `gone` and `off` count towards `sync.maxRemovedPercent`. `open` is any other work:
 * provisioning, a clean-up, or a warning to repeat.
 */
export type Task = 'gone' | 'off' | 'unlisted' | 'open';

/** `unlisted` is stored as `stray`. */
type StoredProgress = Omit<Progress, 'backlog'> & {
  backlog: [string, Exclude<Task, 'unlisted'> | 'stray'][];
};

/**
 * Why a full sync is needed. With `recount`, the backlog may lack a deletion. With `rebuild`, it may lack any device.
 * Nothing is removed until the full sync has ended.
 */
type Need = 'recount' | 'rebuild';

/** How far a full sync has got. It stores each chunk of the listing in slices, which are ranges of slots. */
export interface FullSync {
  need: Need;
  startedAtMs: number;
  slices: number;
  chunks: number;
  /** Absent once the listing has ended. */
  nextPage?: number;
  listed: number;
  /** The highest total that a page has given, and the most by which a later page fell short of it. */
  highestTotal: number;
  shrunkBy: number;
  /** The listing reached the registry's end, and no deletion of many was under way. Only then does an absence count. */
  isComplete: boolean;
  nextSlice: number;
}

/** What the sync of a large application keeps from one pass to the next. A pass that finds no progress makes a full sync. */
export interface Progress {
  size: number;
  /** A digest of the settings that the backlog was worked out under. */
  settings?: string;
  /** The application's attributes. An attribute is empty if it is surely not set, and absent if it has never been read. */
  shared: Attributes;
  cursor?: Cursor;
  fullPassAtMs: number;
  needs?: Need;
  fullPass?: FullSync;
  /** By device id. The device that has waited longest comes first. */
  backlog: Map<string, Task>;
  servedBySlot: number[];
}

export const newProgress = (): Progress => ({
  size: 0,
  shared: {},
  fullPassAtMs: 0,
  needs: 'rebuild',
  backlog: new Map(),
  servedBySlot: new Array<number>(SLOTS).fill(0),
});

export function requestFullSync(progress: Progress, need: Need): void {
  if (progress.needs !== 'rebuild') progress.needs = need;
}

/** Uses blobs, since a backlog may name every device. Only the holder of the sync's lease writes them. */
export class ProgressStore {
  /** Whether this pass has read or written the application's progress. */
  hasProgress = false;
  private readonly blobs: Blobs;
  private readonly folder: string;

  constructor(account: Account, application: string) {
    this.blobs = new Blobs(account.container(CONTAINERS.sync));
    this.folder = encodeURIComponent(application);
  }

  async read(): Promise<Progress | undefined> {
    const stored = await this.get<StoredProgress>('progress');
    if (!stored) return undefined;
    this.hasProgress = true;
    const backlog = new Map(
      stored.backlog.map(([id, task]) => [id, task === 'stray' ? 'unlisted' : task] as const),
    );
    return { ...stored, backlog };
  }

  async write(progress: Progress): Promise<void> {
    const backlog = [...progress.backlog].map(([id, task]) => [id, task === 'unlisted' ? 'stray' : task]);
    await this.put('progress', { ...progress, backlog });
    this.hasProgress = true;
  }

  delete(): Promise<void> {
    return this.blobs.delete(`${this.folder}/progress`);
  }

  readListing(chunk: number, slice: number): Promise<[string, RegistryDevice][] | undefined> {
    return this.get(`listing-${chunk}-${slice}`);
  }

  writeListing(chunk: number, slice: number, devices: [string, RegistryDevice][]): Promise<void> {
    return this.put(`listing-${chunk}-${slice}`, devices);
  }

  deleteListing(chunk: number, slice: number): Promise<void> {
    return this.blobs.delete(`${this.folder}/listing-${chunk}-${slice}`);
  }

  private async get<T>(name: string): Promise<T | undefined> {
    const stored = tryParseJson((await this.blobs.get(`${this.folder}/${name}`)) ?? '');
    if (!isObject(stored)) return undefined;
    requireKnownFormat(stored.formatVersion, "the sync's progress");
    return stored.value as T;
  }

  private put(name: string, value: object): Promise<void> {
    return this.blobs.put(`${this.folder}/${name}`, JSON.stringify({ formatVersion: FORMAT_VERSION, value }));
  }
}
