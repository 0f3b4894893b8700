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
