import { invalid, messageOf, TtsError } from './errors';
import { isJsonObject, type Json } from './model';

const ID_PATTERN = /^[a-z0-9](?:[-]?[a-z0-9]){2,}$/;
const MAX_ID_LENGTH = 36;

/** TTS leaves 0, false, empty text and empty lists out of its JSON. */
export function withoutZeros<T extends object>(members: T): T {
  const kept = Object.entries(members).filter(([, value]) => (Array.isArray(value) ? value.length : value));
  return Object.fromEntries(kept) as T;
}

export const unlessEmpty = <T extends object>(map: T | undefined): T | undefined =>
  map && Object.keys(map).length > 0 ? map : undefined;

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (sign) => `_${sign.toLowerCase()}`);

/** The members of a request's object, which may be spelt in camelCase. Null counts as absent. */
export function membersOf(value: unknown, field: string): Json {
  if (!isJsonObject(value)) throw invalid(field, 'value must be an object');
  const members = Object.entries(value).filter(([, member]) => member !== null);
  return Object.fromEntries(members.map(([key, member]) => [snakeCase(key), member]));
}

export function parseBody(body: Buffer | string): Json {
  let value: unknown;
  try {
    value = body.length === 0 ? {} : JSON.parse(body.toString());
  } catch (error) {
    throw invalid('body', messageOf(error));
  }
  return membersOf(value, 'body');
}

export function listOf(value: unknown, field: string): unknown[] {
  if (value !== undefined && !Array.isArray(value)) throw invalid(field, 'value must be a list');
  return value ?? [];
}

export function textOf(value: unknown, field: string, maxLength = Infinity): string {
  if (typeof value !== 'string') throw invalid(field, 'value must be a string');
  if (Array.from(value).length > maxLength) {
    throw invalid(field, `value length must be at most ${maxLength} runes`);
  }
  return value;
}

export function flagOf(value: unknown, field: string): boolean {
  if (value !== undefined && typeof value !== 'boolean') throw invalid(field, 'value must be a boolean');
  return value ?? false;
}

/** An absent number is 0, and a number may come as a string. */
export function integerOf(value: unknown, field: string, max = 2 ** 32 - 1): number {
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : (value ?? 0);
  if (typeof number !== 'number' || !Number.isInteger(number) || number < 0) {
    throw invalid(field, 'value must be a whole number');
  }
  if (number > max) throw invalid(field, `value must be less than or equal to ${max}`);
  return number;
}

export function checkId(id: string, field: string): void {
  textOf(id, field, MAX_ID_LENGTH);
  if (!isTtsId(id)) throw invalid(field, `value does not match regex pattern "${ID_PATTERN.source}"`);
}

/** A field mask is `{ paths }`, or the paths with commas between them. */
export function pathsOf(mask: unknown): string[] {
  if (typeof mask === 'string') return mask.split(',').filter(Boolean).map(snakeCase);
  const { paths } = membersOf(mask ?? {}, 'field_mask');
  return listOf(paths, 'paths').map((path) => textOf(path, 'paths'));
}

export const rootOf = (path: string): string => path.replace(/\..*/s, '');

export function checkPaths(paths: string[], served: readonly string[]): string[] {
  const forbidden = paths.filter((path) => !served.includes(rootOf(path)));
  if (forbidden.length > 0) throw new TtsError('field_mask_paths', { forbidden_paths: forbidden });
  return paths;
}

/** The parts of `source` that the dotted paths name. */
export function masked(source: object, paths: string[]): Json {
  const result: Json = {};
  for (const [key, value] of Object.entries(source as Json)) {
    const inner = paths
      .filter((path) => path.startsWith(`${key}.`))
      .map((path) => path.slice(key.length + 1));
    if (paths.includes(key)) result[key] = value;
    else if (inner.length > 0 && isJsonObject(value)) result[key] = masked(value, inner);
  }
  return result;
}

export function isTtsId(id: string): boolean {
  return id.length <= MAX_ID_LENGTH && ID_PATTERN.test(id);
}
