import type { ErrorObject } from 'ajv';
import { closest, distance } from 'fastest-levenshtein';
import { isObject, type Json, type JsonObject } from '../../helpers/json';
import type { Problem } from './settings';
import { validate } from './validator.generated';

const MAX_NAME_LENGTH = 80;

export interface SchemaProblem extends Problem {
  keys: string[];
}

export function didYouMean(word: string, known: string[]): string {
  if (known.length === 0 || word.length > MAX_NAME_LENGTH) return '';
  const plain = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, '');
  const candidates = known.map(plain);
  const best = closest(plain(word), candidates);
  const near = distance(plain(word), best) <= Math.max(2, Math.floor(best.length / 3));
  return near ? `; did you mean "${known[candidates.indexOf(best)] ?? best}"?` : '';
}

/** Never quotes a value: one in the wrong place may be a secret. */
function explain({ keyword, params, parentSchema, data, message }: ErrorObject): [string[], string] {
  const schema = parentSchema as JsonObject;
  switch (keyword) {
    case 'additionalProperties': {
      const key = String(params.additionalProperty);
      return [[key], `is not a known key${didYouMean(key, Object.keys(schema.properties ?? {}))}`];
    }
    case 'required':
      return [[String(params.missingProperty)], 'is missing'];
    case 'enum': {
      const allowed = (schema.enum as (string | number)[]).map(String);
      const hint = typeof data === 'string' ? didYouMean(data, allowed) : '';
      return [[], `must be one of ${allowed.join(', ')}${hint}`];
    }
    case 'type': {
      const quoted = typeof data === 'string' && ['integer', 'boolean'].includes(String(params.type));
      return [[], `must be of type ${String(params.type)}${quoted ? ', without quotes' : ''}`];
    }
    case 'pattern':
      return [[], schema.patternErrorMessage as string];
    case 'minLength':
    case 'minProperties':
      return [[], 'is empty'];
    default:
      return [[], message ?? 'is not valid'];
  }
}

export function pathOf(keys: string[]): string {
  return keys.map((key) => key.slice(0, MAX_NAME_LENGTH)).join('.') || '(the file)';
}

export function schemaProblems(document: Json): SchemaProblem[] {
  if (validate(document)) return [];
  return (validate.errors ?? []).map((error) => {
    const [more, message] = explain(error);
    const parents = error.instancePath.split('/').slice(1);
    const keys = [...parents.map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~')), ...more];
    return { keys, path: pathOf(keys), message };
  });
}

/** Groups that exist only when the user names them. */
const OPTIONAL_GROUPS = new Set(['tts', 'dps', 'hub', 'broker', 'wisgate', 'hubEvents']);

/** `value` with the defaults of `schema` filled in. */
export function withDefaults(schema: JsonObject, value: JsonObject): JsonObject {
  const filled = { ...value };
  for (const [key, member] of Object.entries(schema.properties as Record<string, JsonObject>)) {
    const given = value[key];
    if (member.type !== 'object') {
      if (given === undefined && member.default !== undefined) filled[key] = member.default;
    } else if (given !== undefined || !OPTIONAL_GROUPS.has(key)) {
      const members = isObject(given) ? given : {};
      filled[key] = member.properties ? withDefaults(member, members) : members;
    }
  }
  return filled;
}
