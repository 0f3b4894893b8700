import { isObject, type Json, type JsonObject, valueAt } from '../../../helpers/json';

/** Patches as the hub does: objects merge, null removes, and anything else replaces. */
export function patched(base: Json | undefined, patch: JsonObject): JsonObject {
  const members = new Map(Object.entries(isObject(base) ? base : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) members.delete(key);
    else members.set(key, isObject(value) ? patched(members.get(key), value) : value);
  }
  return Object.fromEntries(members);
}

/** The patch that leaves exactly `wanted` where `current` is. */
function replacing(current: Json | undefined, wanted: Json): Json {
  if (!isObject(current) || !isObject(wanted)) return wanted;
  return Object.fromEntries<Json>([
    ...Object.keys(current).map((key) => [key, null] as const),
    ...Object.entries(wanted).map(
      ([key, value]) => [key, replacing(valueAt(current, [key]), value)] as const,
    ),
  ]);
}

/** A value for a place in the twin. */
export type Placed = [path: string[], value: Json];

/** One patch that replaces what `current` has at each of the places, and touches nothing else. */
export function patchOf(current: Json | undefined, places: Placed[]): JsonObject {
  const keys = new Set(places.flatMap(([path]) => path.slice(0, 1)));
  return Object.fromEntries(
    [...keys].map((key) => {
      const inner = places
        .filter(([[first]]) => first === key)
        .map(([path, value]): Placed => [path.slice(1), value]);
      const whole = inner.find(([path]) => path.length === 0);
      const there = valueAt(current, [key]);
      return [key, whole ? replacing(there, whole[1]) : patchOf(there, inner)];
    }),
  );
}
