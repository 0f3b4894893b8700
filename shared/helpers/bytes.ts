/** Standard or URL-safe, with or without padding, as TTS takes it. */
export function readBase64(text: string): Buffer | undefined {
  const digits = text.replace(/={1,2}$/, '');
  const padded = digits.length === text.length || text.length % 4 === 0;
  const valid = /^[A-Za-z0-9+/_-]*$/.test(digits) && digits.length % 4 !== 1 && padded;
  return valid ? Buffer.from(digits, 'base64') : undefined;
}

export function readHex(text: string): Buffer | undefined {
  const digits = text.replace(/^0x/i, '').replace(/[\s:-]/g, '');
  return /^[0-9a-f]*$/i.test(digits) && digits.length % 2 === 0 ? Buffer.from(digits, 'hex') : undefined;
}
