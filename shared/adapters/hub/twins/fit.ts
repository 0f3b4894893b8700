import type { Json } from '../../../helpers/json';

const MAX_DEPTH = 10;
const MAX_STRING_BYTES = 4096;
/** Under the hub's 1 KB, with room to tell two keys apart. */
const MAX_KEY_BYTES = 1000;
const MAX_INTEGER = 2 ** 52;
/** The hub counts any number as this many bytes, which covers JSON's punctuation too. */
const MEMBER_BYTES = 8;

function clipped(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(maxBytes)).read);
}

export function twinKey(key: string): string {
  return clipped(key.replace(/[.$# \p{Cc}]/gu, '_'), MAX_KEY_BYTES) || '_';
}

/** A key that is fine keeps its name. A key that was changed into a name that is taken gets a number. */
function renamed(entries: [string, Json][]): [string, Json][] {
  const taken = new Set(entries.map(([key]) => key));
  return entries.map(([key, value], index) => {
    const plain = twinKey(key);
    if (plain === key) return [key, value];
    let name = plain;
    for (let number = index; taken.has(name); number++) name = `${plain}_${number}`;
    taken.add(name);
    return [name, value];
  });
}

/**
 * `value` as a twin can hold it under `depth` keys, in at most `maxBytes` both as JSON and as the hub counts.
 * Members that do not fit are left out. So are nulls, except in arrays, where their text keeps the others in place.
 */
export function fit(value: Json, depth: number, maxBytes: number): Json {
  let leftBytes = maxBytes;
  const spend = (leaf: Json): boolean => {
    const bytes = Buffer.byteLength(JSON.stringify(leaf)) + MEMBER_BYTES;
    if (bytes <= leftBytes) leftBytes -= bytes;
    else return false;
    return true;
  };
  function walk(given: Json, level: number): Json | undefined {
    if (typeof given !== 'object' || given === null || level > MAX_DEPTH) {
      const leaf = leafOf(given);
      return spend(leaf) ? leaf : undefined;
    }
    if (!spend('')) return undefined;
    if (!Array.isArray(given)) {
      const members = renamed(Object.entries(given)).flatMap(([key, member]) => {
        const fitted = member !== null && spend(key) ? walk(member, level + 1) : undefined;
        return fitted === undefined ? [] : [[key, fitted] as const];
      });
      return Object.fromEntries(members);
    }
    const items: Json[] = [];
    for (const item of given) {
      const fitted = walk(item, level + 1);
      if (fitted === undefined) break;
      items.push(fitted);
    }
    return items;
  }
  return walk(value, depth) ?? null;
}

/** What lies too deep, a number too large and a null are kept as text. */
function leafOf(value: Json): Json {
  if (typeof value === 'string') return clipped(value, MAX_STRING_BYTES);
  if (typeof value === 'number') return value >= -MAX_INTEGER && value < MAX_INTEGER ? value : String(value);
  return typeof value === 'object' ? leafOf(JSON.stringify(value)) : value;
}
