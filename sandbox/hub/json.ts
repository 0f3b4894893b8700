import { Refusal } from './refusal';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const objectOf = (value: unknown): JsonObject => (isObject(value) ? value : {});

export const textOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' ? value : undefined;

export function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new Refusal('ArgumentInvalid', 'The body is not JSON');
  }
}

export function parseObject(body: Buffer): JsonObject {
  const value = parseJson(body);
  if (!isObject(value)) throw new Refusal('ArgumentInvalid', 'The body is not a JSON object');
  return value;
}

export const isoTime = (atMs: number): string => new Date(atMs).toISOString();
