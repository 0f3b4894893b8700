// A DTDL schema in the form that is learnt from telemetry, and that telemetry is checked against.
import { isObject, type Json } from '../../shared/helpers/json';
import { isDtdlName } from '../../shared/systems/azure/dtdl';

/** DTDL v2's limits. */
const MAX_FIELDS = 30;
const MAX_DEPTH = 5;

export type Fields = Map<string, Shape>;

/** A string names a primitive schema, or `geopoint`. */
export type Shape =
  string | { fields: Fields } | { element: Shape } | { mapValue: Shape } | { oneOf: Json[] };

/** The telemetry of each component. The device's own is under the empty name. */
export type Model = Map<string, Fields>;

const isNumber = (value: Json | undefined): boolean => typeof value === 'number';

export function isGeopoint(value: Json): boolean {
  if (!isObject(value)) return false;
  const { lat, lon, alt = 0, ...rest } = value;
  return [lat, lon, alt].every(isNumber) && Object.keys(rest).length === 0;
}

/** `known`, widened to hold `value` as far as DTDL can. Where the two disagree, a number wins over text, and else the first seen stays. */
export function widened(known: Shape | undefined, value: Json, depth = 1): Shape | undefined {
  // Text among numbers stands for a missing reading, as "N/A" does.
  if (known === 'string' && isNumber(value)) return 'double';
  if (value === null || typeof known === 'string') return known;
  // A reading that is whole today may have a fraction tomorrow.
  if (typeof value !== 'object') return known ?? (typeof value === 'number' ? 'double' : typeof value);
  if (!known && depth === 1 && isGeopoint(value)) return 'geopoint';
  if (depth > MAX_DEPTH) return known;
  if (Array.isArray(value)) {
    if (known && !('element' in known)) return known;
    const element = value.reduce<Shape | undefined>(
      (shape, item) => widened(shape, item, depth + 1),
      known?.element,
    );
    return element && { element };
  }
  if (known && !('fields' in known)) return known;
  const fields = known?.fields ?? new Map<string, Shape>();
  learn(fields, Object.entries(value), MAX_FIELDS, depth + 1);
  return fields.size > 0 ? { fields } : undefined;
}

export function learn(fields: Fields, members: [string, Json][], most: number, depth = 1): void {
  for (const [name, value] of members) {
    const shape =
      isDtdlName(name) && (fields.has(name) || fields.size < most) && widened(fields.get(name), value, depth);
    if (shape) fields.set(name, shape);
  }
}
