import { createHmac, randomBytes } from 'node:crypto';
import { Refusal } from './refusal';

export interface SasToken {
  /** Decoded, without a scheme. */
  resource: string;
  keyName: string | undefined;
  expiresAtMs: number;
  isSignedWith(key: Buffer): boolean;
}

export const newKey = (): string => randomBytes(32).toString('base64');

export const keyBytes = (key: string): Buffer => Buffer.from(key, 'base64');

export const sign = (key: Buffer, text: string): string =>
  createHmac('sha256', key).update(text).digest('base64');

export const unauthorized = (why: string): Refusal => new Refusal('IotHubUnauthorizedAccess', why);

export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Refusal('ArgumentInvalid', 'Bad percent-encoding');
  }
}

export const resourceOf = (uri: string): string => decode(uri).replace(/^\w+:\/\//, '');

/** Refuses a token that is malformed or has expired. */
export function readToken(text: string | undefined, nowMs: number): SasToken {
  const query = /^SharedAccessSignature (.+)$/.exec(text ?? '')?.[1] ?? '';
  const fields = new Map<string, string>();
  for (const field of query.split('&')) {
    const cut = field.indexOf('=');
    fields.set(field.slice(0, cut), field.slice(cut + 1));
  }
  const [sr, sig, se, skn] = ['sr', 'sig', 'se', 'skn'].map((name) => fields.get(name));
  if (!sr || !sig || !se || !/^\d+$/.test(se)) throw unauthorized('The token is missing or malformed');
  const expiresAtMs = Number(se) * 1000;
  if (expiresAtMs <= nowMs) throw new Refusal('IotHubUnauthorized', 'The token has expired');
  return {
    resource: resourceOf(sr),
    keyName: skn ? decode(skn) : undefined,
    expiresAtMs,
    isSignedWith: (key) => sign(key, `${sr}\n${se}`) === decode(sig),
  };
}

/** A resource covers itself and all below it, by whole segments. Its port does not matter. */
export function covers(resource: string, hostname: string, path: string): boolean {
  const [, host = '', scope = ''] = /^([^/:]*)(?::\d+)?(\/.*?)?\/?$/.exec(resource) ?? [];
  const isBelow = scope === '/' || `${path}/`.startsWith(`${scope}/`);
  return host.toLowerCase() === hostname.toLowerCase() && isBelow;
}
