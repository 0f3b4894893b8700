import { isObject, tryParseJson } from '../../../../helpers/json';
import type { Account } from '../../../../systems/storage/account';
import { Blobs } from '../../../../systems/storage/blobs';
import { FORMAT_VERSION, requireKnownFormat } from '../../../../systems/storage/format';
import { CONTAINERS } from '../../../../systems/storage/names';
import type { Attributes } from '../../../../systems/tts/attributes';
import type { RegistryDevice } from '../../../../systems/tts/registry';
import { SLOTS } from '../../slots';
import type { Cursor } from '../listing';

/**
 * `gone` and `off` count towards `sync.maxRemovedPercent`; `stray` is missing from the registry too, but does not.
 * `open` is anything else: provisioning, a clean-up, a warning to repeat.
 */
export type Task = 'gone' | 'off' | 'stray' | 'open';

/**
 * Why a full pass is wanted. After `recount` the backlog may lack a deletion. After `rebuild` it may lack much, so
 * that nothing is removed until the pass has ended.
 */
export type Need = 'recount' | 'rebuild';

/** A full pass lists the registry in chunks, each stored in slices by slot. Then it compares slice by slice. */
export interface FullPass {
  need: Need;
  startedAtMs: number;
  slices: number;
  chunks: number;
  /** Absent once the listing has ended. */
  nextPage?: number;
  listed: number;
  /** The highest total that a page has given, and the most by which a later one fell short of it. */
  highestTotal: number;
  shrunkBy: number;
  /** The listing reached the registry's end, and no deletion of many was under way. Only then does an absence count. */
  isComplete: boolean;
  nextSlice: number;
}

/** What the sync of a large application keeps from one pass to the next. Without it, it makes a full pass. */
export interface Progress {
  size: number;
  /** A digest of the settings that the backlog was worked out under. */
  settings?: string;
  /** Empty for one that is surely not set, and absent for one that has never been read. */
  shared: Attributes;
  cursor?: Cursor;
  fullPassAtMs: number;
  needs?: Need;
  fullPass?: FullPass;
  /** By device id. The device that has waited longest comes first. */
  backlog: Map<string, Task>;
  servedBySlot: number[];
}

export const newProgress = (size: number): Progress => ({
  size,
  shared: {},
  fullPassAtMs: 0,
  needs: 'rebuild',
  backlog: new Map(),
  servedBySlot: new Array<number>(SLOTS).fill(0),
});

export function wantFullPass(progress: Progress, need: Need): void {
  if (progress.needs !== 'rebuild') progress.needs = need;
}

/** Blobs, since a backlog may name every device. Only the holder of the sync's lease writes them. */
export class ProgressStore {
  private readonly blobs: Blobs;
  private readonly folder: string;

  constructor(account: Account, application: string) {
    this.blobs = new Blobs(account.container(CONTAINERS.sync));
    this.folder = encodeURIComponent(application);
  }

  async read(): Promise<Progress | undefined> {
    const stored = await this.get<Omit<Progress, 'backlog'> & { backlog: [string, Task][] }>('progress');
    return stored && { ...stored, backlog: new Map(stored.backlog) };
  }

  write(progress: Progress): Promise<void> {
    return this.put('progress', { ...progress, backlog: [...progress.backlog] });
  }

  forget(): Promise<void> {
    return this.blobs.delete(`${this.folder}/progress`);
  }

  readListing(chunk: number, slice: number): Promise<[string, RegistryDevice][] | undefined> {
    return this.get(`listing-${chunk}-${slice}`);
  }

  writeListing(chunk: number, slice: number, devices: [string, RegistryDevice][]): Promise<void> {
    return this.put(`listing-${chunk}-${slice}`, devices);
  }

  forgetListing(chunk: number, slice: number): Promise<void> {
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
