import { quote } from './json';

/** Reads standard or URL-safe base64, with or without padding, as TTS does. */
export function readBase64(text: string): Buffer | undefined {
  const digits = text.replace(/={1,2}$/, '');
  const padded = digits.length === text.length || text.length % 4 === 0;
  const valid = /^[A-Za-z0-9+/_-]*$/.test(digits) && digits.length % 4 !== 1 && padded;
  return valid ? Buffer.from(digits, 'base64') : undefined;
}

/**
 * Reads only base64 that an encoder could have written. A plain decoder drops spare bits, and reads `01` as
 * the byte D3.
 */
export function readExactBase64(text: string): Buffer | undefined {
  const bytes = readBase64(text);
  const bare = (digits: string): string => digits.replace(/=+$/, '');
  const written = [bytes?.toString('base64'), bytes?.toString('base64url')];
  return written.some((digits) => digits !== undefined && bare(digits) === bare(text)) ? bytes : undefined;
}

const BRACKETED = /^(?:\[(.*)\]|\{(.*)\}|\((.*)\)|<(.*)>|["'“‘](.*)["'”’])$/s;
/** A hyphen separates only between two values, or between two spaces: in `20, -10` it is a sign. */
const SEPARATORS =
  /[\s:,;|_\p{Cf}]+|(?<=[0-9a-fh])\p{Pd}+|(?<=\s)\p{Pd}+(?=\s)|(?<=[0-9a-f]{2})(?=0x)|(?=\\x)/iu;
const MARKS = /^(?:0x|\\x|&h|[$#])|h$/gi;

/**
 * Reads hex as manuals print it: `01ff`, `01:FF`, `{0x1, 0xFF}`, `\x01\xFF` or `01h FFh`. Other text gives
 * its mistake.
 */
export function parseHex(text: string): Buffer | { mistake: string } {
  const inner = BRACKETED.exec(text.trim())?.slice(1).join('') ?? text.trim();
  const groups = inner.split(SEPARATORS).filter(Boolean);
  const digits = groups.map((group) => group.replace(MARKS, ''));
  const marked = groups.filter((group, index) => group !== digits[index]).length;
  for (const [index, group] of digits.entries()) {
    const [whole, stray] = [groups[index] ?? '', /[^0-9a-f]/iu.exec(group)?.[0]];
    if (stray) return { mistake: `${quote(whole)} has ${quote(stray)}, which is not a hex digit` };
    if (group === '') return { mistake: `${quote(whole)} has no hex digits` };
    if (group.length % 2 === 1 && (group.length > 1 || marked < groups.length))
      return { mistake: `${quote(whole).slice(1, -1)} has an odd number of hex digits` };
  }
  if (inner.includes(',') && marked > 0 && marked < groups.length)
    return { mistake: `${quote(inner)} marks only some of its values as hex, so the others may be decimal` };
  return Buffer.from(digits.map((group) => group.padStart(2, '0')).join(''), 'hex');
}

export function readHex(text: string): Buffer | undefined {
  const parsed = parseHex(text);
  return 'mistake' in parsed ? undefined : parsed;
}
