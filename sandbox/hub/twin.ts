import { isObject, type JsonObject, objectOf } from './json';
import { Refusal } from './refusal';

const MAX_DEPTH = 10;
const MAX_BYTES = { tags: 8 * 1024, desired: 32 * 1024, reported: 32 * 1024 };
const SECTIONS = ['tags', 'desired', 'reported'] as const;

export type Section = (typeof SECTIONS)[number];
export type TwinPatch = Partial<Record<Section, JsonObject>>;

const invalid = (why: string): Refusal => new Refusal('ArgumentInvalid', `Invalid twin: ${why}`);

function check(value: unknown, depth: number, isInArray: boolean): void {
  if (value === null && isInArray) throw invalid('an array may not hold null');
  if (typeof value === 'string' && Buffer.byteLength(value) > 4096) throw invalid('a string is over 4 KB');
  if (typeof value === 'number' && Number.isInteger(value) && (value < -(2 ** 52) || value >= 2 ** 52)) {
    throw invalid('an integer is out of range');
  }
  if (typeof value !== 'object' || value === null) return;
  if (depth > MAX_DEPTH) throw invalid(`it is nested deeper than ${MAX_DEPTH}`);
  for (const [key, member] of Object.entries(value)) {
    if (!/^[^.$# \p{Cc}]+$/u.test(key) || Buffer.byteLength(key) > 1024) {
      throw invalid(`the key ${JSON.stringify(key.slice(0, 64))} is not allowed`);
    }
    check(member, depth + 1, isInArray || Array.isArray(value));
  }
}

/** As the hub counts: keys and strings by length, numbers 8, booleans 4. */
function sizeOf(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null) return typeof value === 'number' ? 8 : 4;
  const keyBytes = Array.isArray(value) ? 0 : Buffer.byteLength(Object.keys(value).join(''));
  return Object.values(value).reduce<number>((sum, member) => sum + sizeOf(member), keyBytes);
}

function merge(base: JsonObject, patch: JsonObject): JsonObject {
  const members = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(patch)) {
    const old = members.get(key);
    if (value === null) members.delete(key);
    else members.set(key, isObject(value) ? merge(objectOf(old), value) : value);
  }
  return Object.fromEntries(members);
}

export class Twin {
  version = 1;
  readonly values: Record<Section, JsonObject> = { tags: {}, desired: {}, reported: {} };
  readonly versions: Record<Section, number> = { tags: 1, desired: 1, reported: 1 };

  get etag(): string {
    return Buffer.from(`twin${this.version}`).toString('base64');
  }

  get properties(): Record<'desired' | 'reported', JsonObject> {
    return {
      desired: { ...this.values.desired, $version: this.versions.desired },
      reported: { ...this.values.reported, $version: this.versions.reported },
    };
  }

  /** Changes all the sections given, or none. */
  apply(patch: TwinPatch, replace: boolean): void {
    const changed = SECTIONS.flatMap((section) => {
      const change = patch[section];
      if (!change) return [];
      check(change, 0, false);
      const value = merge(replace ? {} : this.values[section], change);
      if (sizeOf(value) > MAX_BYTES[section]) throw invalid(`${section} would be too large`);
      return [{ section, value }];
    });
    for (const { section, value } of changed) {
      this.values[section] = value;
      this.versions[section]++;
    }
    this.version++;
  }
}
