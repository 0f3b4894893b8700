/** Standard or URL-safe, with or without padding, as TTS takes it. */
export function readBase64(text: string): Buffer | undefined {
  const digits = text.replace(/={1,2}$/, '');
  const padded = digits.length === text.length || text.length % 4 === 0;
  const valid = /^[A-Za-z0-9+/_-]*$/.test(digits) && digits.length % 4 !== 1 && padded;
  return valid ? Buffer.from(digits, 'base64') : undefined;
}

/** Only what an encoder writes. A decoder drops spare bits, and so makes the byte D3 of `01`. */
export function readExactBase64(text: string): Buffer | undefined {
  const bytes = readBase64(text);
  const bare = (digits: string): string => digits.replace(/=+$/, '');
  const written = [bytes?.toString('base64'), bytes?.toString('base64url')];
  return written.some((digits) => digits !== undefined && bare(digits) === bare(text)) ? bytes : undefined;
}

/** Whole bytes, run together or in groups, such as `01ff`, `01:FF` and `0x01, 0xFF`. */
export function readHex(text: string): Buffer | undefined {
  const groups = text.split(/[\s:,-]+/).map((group) => group.replace(/^0x/i, ''));
  const valid = groups.every((group) => /^[0-9a-f]*$/i.test(group) && group.length % 2 === 0);
  return valid ? Buffer.from(groups.join(''), 'hex') : undefined;
}
