import { cached } from './cache';

/** The first `count` items, reading no further. */
export async function take<T>(items: AsyncIterable<T> | Iterable<T>, count: number): Promise<T[]> {
  const taken: T[] = [];
  for await (const item of items) if (taken.push(item) >= count) break;
  return taken;
}

/** All of them, beginning at `start`. */
export const rotated = <T>(items: T[], start: number): T[] => [
  ...items.slice(start),
  ...items.slice(0, start),
];

export function grouped<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) cached(groups, keyOf(item), (): T[] => []).push(item);
  return groups;
}

/** 0, 1, 2 and so on. */
export const numbersBelow = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

/** Two sorted streams as one. */
export async function* interleaved<T>(
  first: AsyncGenerator<T>,
  second: AsyncGenerator<T>,
  keyOf: (item: T) => string,
): AsyncGenerator<T> {
  let other = await second.next();
  for await (const item of first) {
    for (; !other.done && keyOf(other.value) < keyOf(item); other = await second.next()) yield other.value;
    yield item;
  }
  for (; !other.done; other = await second.next()) yield other.value;
}
