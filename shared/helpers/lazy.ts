export interface Lazy<T> {
  (): Promise<T>;
  made(): Promise<T> | undefined;
}

/** Makes a value on first use, so that a cold start loads only the SDKs it needs. A failure is not kept. */
export function lazy<T>(make: () => Promise<T>): Lazy<T> {
  let made: Promise<T> | undefined;
  const get = (): Promise<T> =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
  return Object.assign(get, { made: () => made });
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

/** The bound of a large LRUCache. Its `max` would allocate every slot at once, in each cold start. */
export const upTo = (entries: number): { maxSize: number; sizeCalculation: () => number } => ({
  maxSize: entries,
  sizeCalculation: () => 1,
});
