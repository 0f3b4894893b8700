import { LRUCache } from 'lru-cache';
import type { Clock } from './time';

export type Cache<V extends object | string | number | boolean> = LRUCache<string, V>;

/** Drops the least recently used entry when it is full. With `lasts`, an entry expires that long after it was set. */
export function boundedCache<V extends object | string | number | boolean>(
  entries: number,
  { lasts, dispose }: { lasts?: { ms: number; clock: Clock }; dispose?: (value: V) => void } = {},
): Cache<V> {
  const expiry = lasts && { ttl: lasts.ms, ttlResolution: 0, noDeleteOnStaleGet: true, perf: lasts.clock };
  // The option `max` would allocate every slot at once, in each cold start.
  return new LRUCache({ maxSize: entries, sizeCalculation: () => 1, dispose, ...expiry });
}

/** The value under `key`, made if it is not there. */
export function cached<K, V>(
  cache: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => V,
): V {
  let value = cache.get(key);
  if (value === undefined) cache.set(key, (value = make()));
  return value;
}
