// Builds the JSON Schema of the configuration. Each piece also carries the type of its value, defaults filled in.
import type { JsonObject } from '../../helpers/json';

declare const valueType: unique symbol;

export type Schema<T = unknown> = JsonObject & { [valueType]?: [T] };
export type ValueOf<S> = S extends { [valueType]?: [infer T] } ? T : never;

/** A key with no default may be absent, unless it is required. */
type Absent<Default> = undefined extends Default ? undefined : never;
export type Settings<Keys, Required = never> = {
  [K in keyof Keys as undefined extends ValueOf<Keys[K]> ? never : K]: ValueOf<Keys[K]>;
} & { [K in keyof Keys]?: ValueOf<Keys[K]> } & {
  [K in keyof Keys & Required]: NonNullable<ValueOf<Keys[K]>>;
};

/** `keyvault:NAME`, `env:NAME`, `file:PATH`, or the value itself. */
export type SecretRef = string;

export const secretSchemas = new WeakSet<JsonObject>();
export const optionalGroups = new WeakSet<JsonObject>();

const withDefault = (value: string | number | boolean | undefined): JsonObject =>
  value === undefined ? {} : { default: value };

export function text<Default extends string | undefined = undefined>(
  description: string,
  { default: value, ...rules }: { default?: Default; pattern?: string } = {},
): Schema<string | Absent<NoInfer<Default>>> {
  return { type: 'string', minLength: 1, maxLength: 20_000, description, ...withDefault(value), ...rules };
}

/** `patternErrorMessage` is what editors show for a failed pattern, and so do we. */
export const matching = (
  pattern: string,
  patternErrorMessage: string,
): { pattern: string; patternErrorMessage: string } => ({ pattern, patternErrorMessage });

export const HTTP_URL = matching(
  '^https?://[^\\s/?#@]+(/[^\\s?#]*)?$',
  'must be a URL that starts with https://',
);

export function secret(description: string): Schema<SecretRef | undefined> {
  const schema = text(`${description} Give keyvault:NAME, env:NAME, file:PATH or the value.`);
  secretSchemas.add(schema);
  return schema;
}

export function flag<Default extends boolean | undefined = undefined>(
  description: string,
  value?: Default,
): Schema<boolean | Absent<NoInfer<Default>>> {
  return { type: 'boolean', description, ...withDefault(value) };
}

export function integer<Default extends number | undefined = undefined>(
  description: string,
  minimum: number,
  maximum: number,
  value?: Default,
): Schema<number | Absent<NoInfer<Default>>> {
  return { type: 'integer', description, minimum, maximum, ...withDefault(value) };
}

export function choice<const Value extends string | number, Default extends Value | undefined = undefined>(
  description: string,
  values: Value[],
  value?: Default,
): Schema<Value | Absent<NoInfer<Default>>> {
  return { enum: values, description, ...withDefault(value) };
}

/** For a shape that only one key has. */
export const custom = <T>(schema: JsonObject): Schema<T> => schema;

export function group<Keys extends Record<string, Schema>, Required extends keyof Keys & string = never>(
  description: string,
  properties: Keys,
  required: Required[] = [],
): Schema<Settings<Keys, NoInfer<Required>>> {
  return { type: 'object', description, properties, required, additionalProperties: false };
}

/** A group that exists only when the user names it. */
export function optional<T>(schema: Schema<T>): Schema<T | undefined> {
  optionalGroups.add(schema);
  return schema;
}

/** Values under names that the user chooses. They get no defaults. */
export function named<T>(
  description: string,
  limits: JsonObject,
  value: Schema<T>,
): Schema<Record<string, NonNullable<T>>> {
  return { type: 'object', description, ...limits, additionalProperties: value };
}
