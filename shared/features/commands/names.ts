import { distance } from 'fastest-levenshtein';
import { quote } from '../../helpers/json';
import { invalid } from './exact-json';

/** A command's properties, each with the other words that senders try for it. */
const PROPERTIES: Record<string, RegExp> = {
  Port: /^fport$/,
  Confirmed: /^(is)?(un)?confirm(ed|ation|able)?(downlink)?$/,
  Priority: /^prio$/,
  Queue: /^(replace|replacequeue|queuemode)$/,
  Encoding: /^(enc|encoded?|payloadencoding|(is)?hex|(is)?base64)$/,
  MaxAttempts: /^(attempts|retries|max(retries|retry|tries))$/,
  Repeatable: /^((is)?repeat(able)?|idempotent)$/,
  SendAt:
    /^((send|scheduled?|transmit|deliver)(at|after|on|in|time|for)(utc)?|notbefore|delay|absolutetime)$/,
  ExpiresAt: /^(expir(e|es|y|ation)(at|on|time|date)?(utc)?|deadline|validuntil|notafter|send(by|before))$/,
  TtlSeconds: /^(ttl|timetolive|expires?(in|after))(ms|s|secs?|seconds|minutes)?$/,
  Gateways: /^gateway(ids?)?$/,
  SettleOn: /^settle$/,
  'method-name': /^method$/,
};

export const PROPERTY_NAMES = Object.keys(PROPERTIES);

/** Names match in any letter case, as they did in the .NET SDK. */
export const sameName = (given: string, name: string): boolean =>
  given.trim().toLowerCase() === name.toLowerCase();

const plain = (name: string): string => name.toLowerCase().replace(/[^a-z0-9]/g, '');
const sorted = (word: string): string => Array.from(word).sort().join('');

/** The same but for punctuation, a typing error or two, or swapped letters. */
export function isMisspelt(given: string, name: string): boolean {
  const [word, right] = [plain(given), plain(name)];
  if (Math.abs(word.length - right.length) > 2) return false;
  return distance(word, right) <= (right.length < 8 ? 1 : 2) || sorted(word) === sorted(right);
}

/** The property that `given` is a near miss of. */
export function meantBy(given: string): string | undefined {
  return PROPERTY_NAMES.find((name) => isMisspelt(given, name) || PROPERTIES[name]?.test(plain(given)));
}

/** Senders have properties of their own, so others pass. So does a near miss that stands beside the right name. */
export function refuseNearMisses(given: string[]): void {
  for (const key of given.filter((each) => !PROPERTY_NAMES.some((name) => sameName(each, name)))) {
    const meant = meantBy(key);
    if (meant && !given.some((each) => sameName(each, meant)))
      throw invalid(
        `the property ${quote(key)} is not known; did you mean ${meant}? If it is your own, rename it`,
      );
  }
}

/** The value under `name`, in whatever letter case. */
export function valueOf<T>(members: Record<string, T>, name: string): T | undefined {
  return Object.entries(members).find(([key]) => sameName(key, name))?.[1];
}
