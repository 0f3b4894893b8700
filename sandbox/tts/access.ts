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

/** Who a request without a key is. */
export const NOBODY: ApiKey = { id: '', application: '', rights: [] };

const IMPLIED = new Map<string, readonly Right[]>([
  [`${PREFIX}ALL`, RIGHTS],
  [`${PREFIX}LINK`, ['TRAFFIC_READ', 'TRAFFIC_DOWN_WRITE', 'LINK', 'INFO']],
]);

/** The key's rights on an application, with those that they imply. */
export function rightsOn(key: ApiKey, application: string): string[] {
  if (key.application !== application) return [];
  return [
    ...new Set(key.rights.flatMap((right) => IMPLIED.get(right)?.map((name) => PREFIX + name) ?? right)),
  ];
}

export const hasRight = (key: ApiKey, right: Right): boolean =>
  key.rights.some((granted) => granted === PREFIX + right || IMPLIED.get(granted)?.includes(right));

export function requireRights(key: ApiKey, uid: string, rights: Right[]): void {
  if (key.application !== uid) throw new TtsError('no_application_rights', { uid });
  const missing = rights.filter((right) => !hasRight(key, right)).map((right) => PREFIX + right);
  if (missing.length > 0) {
    throw new TtsError('insufficient_application_rights', { uid, missing });
  }
}

const idOf = (token: string): string | undefined => /^NNSXS\.([^.]*)\.[^.]*$/.exec(token)?.[1];

export class ApiKeys {
  /** By the id in the middle of the token. */
  private readonly keys = new Map<string, ApiKey & { token: string }>();

  constructor(private readonly clock: Clock) {}

  /** Rights may be spelt with or without `RIGHT_APPLICATION_`. */
  add(application: string, rights: string[], expiresAtMs?: number): string {
    const names = rights.map((right) => right.replace(PREFIX, ''));
    const unknown = names.find((name) => !RIGHTS.includes(name as Right));
    if (unknown !== undefined) throw new Error(`TTS has no application right ${unknown}.`);
    const id = randomBytes(20).toString('hex').toUpperCase().slice(1);
    const token = `NNSXS.${id}.${randomBytes(26).toString('hex').toUpperCase()}`;
    this.keys.set(id, { id, token, application, rights: names.map((name) => PREFIX + name), expiresAtMs });
    return token;
  }

  remove(token: string): void {
    this.keys.delete(idOf(token) ?? '');
  }

  authenticate(token: string): ApiKey {
    const id = idOf(token);
    if (id === undefined) throw new TtsError('token');
    const key = this.keys.get(id);
    if (!key)
      throw new TtsError(
        'api_key_not_found',
        undefined,
        new TtsError('api_key_not_stored', { api_key_id: id }),
      );
    if (key.token !== token) throw new TtsError('invalid_authorization');
    if ((key.expiresAtMs ?? Infinity) <= this.clock.now()) throw new TtsError('api_key_expired');
    return key;
  }
}
