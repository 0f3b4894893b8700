import { randomBytes } from 'node:crypto';
import type { Clock } from '../clock';
import { TtsError } from './errors';

const PREFIX = 'RIGHT_APPLICATION_';
const RIGHTS = [
  'INFO',
  'SETTINGS_BASIC',
  'SETTINGS_API_KEYS',
  'SETTINGS_COLLABORATORS',
  'SETTINGS_PACKAGES',
  'DELETE',
  'DEVICES_READ',
  'DEVICES_WRITE',
  'DEVICES_READ_KEYS',
  'DEVICES_WRITE_KEYS',
  'TRAFFIC_READ',
  'TRAFFIC_UP_WRITE',
  'TRAFFIC_DOWN_WRITE',
  'LINK',
  'ALL',
] as const;
export type Right = (typeof RIGHTS)[number];

export interface ApiKey {
  id: string;
  application: string;
  /** As granted, in full spelling. */
  rights: string[];
  expiresAtMs?: number;
}

/** The key's rights on an application, with those that `ALL` implies. */
export function rightsOn(key: ApiKey, application: string): string[] {
  if (key.application !== application) return [];
  return key.rights.includes(`${PREFIX}ALL`) ? RIGHTS.map((right) => PREFIX + right) : key.rights;
}

export const hasRight = (key: ApiKey, right: Right): boolean =>
  key.rights.includes(PREFIX + right) || key.rights.includes(`${PREFIX}ALL`);

export function requireRights(key: ApiKey, uid: string, rights: Right[]): void {
  if (key.application !== uid) throw new TtsError('no_application_rights', { uid });
  const missing = rights.filter((right) => !hasRight(key, right)).map((right) => PREFIX + right);
  if (missing.length > 0) {
    throw new TtsError('insufficient_application_rights', { uid, missing: missing.join(', ') });
  }
}

export class ApiKeys {
  private readonly keys = new Map<string, ApiKey>();

  constructor(private readonly clock: Clock) {}

  /** Rights may be spelt with or without `RIGHT_APPLICATION_`. */
  add(application: string, rights: string[], expiresAtMs?: number): string {
    const names = rights.map((right) => right.replace(PREFIX, ''));
    const unknown = names.find((name) => !RIGHTS.includes(name as Right));
    if (unknown !== undefined) throw new Error(`TTS has no application right ${unknown}.`);
    const id = randomBytes(20).toString('hex').toUpperCase().slice(1);
    const token = `NNSXS.${id}.${randomBytes(26).toString('hex').toUpperCase()}`;
    this.keys.set(token, { id, application, rights: names.map((name) => PREFIX + name), expiresAtMs });
    return token;
  }

  remove(token: string): void {
    this.keys.delete(token);
  }

  authenticate(token: string | undefined): ApiKey {
    if (!token) throw new TtsError('unauthenticated');
    const key = this.keys.get(token);
    if (!key) throw new TtsError('api_key_not_found');
    if ((key.expiresAtMs ?? Infinity) <= this.clock.now()) throw new TtsError('api_key_expired');
    return key;
  }
}
