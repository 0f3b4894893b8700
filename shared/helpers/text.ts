import { ConnectorError } from './errors';

/** The line and column of `offset`, as an editor counts them. */
export function placeIn(text: string, offset: number): { line: number; column: number } {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}

export function positionIn(text: string, offset: number): string {
  const { line, column } = placeIn(text, offset);
  return `line ${line}, column ${column}`;
}

/** A mistake at one place of a text. */
export class TextError extends ConnectorError {
  constructor(
    code: 'bad_encoding' | 'not_json',
    readonly problem: string,
    readonly place: { line: number; column?: number },
  ) {
    super(code, `line ${place.line}${place.column ? `, column ${place.column}:` : ''} ${problem}`);
  }
}

const UTF16_BY_MARK: Partial<Record<number, string>> = { 0xfffe: 'utf-16le', 0xfeff: 'utf-16be' };
const UTF8 = new TextDecoder('utf-8', { fatal: true });

/** The encoding that a UTF-16 byte-order mark names, if `bytes` start with one. */
export const utf16Of = (bytes: Buffer): string | undefined =>
  bytes.length < 2 ? undefined : UTF16_BY_MARK[bytes.readUInt16BE()];

const badEncoding = (text: string, sign: string, problem: string): TextError =>
  new TextError('bad_encoding', `${problem}: save it as UTF-8`, {
    line: placeIn(text, text.indexOf(sign)).line,
  });

/** Reads UTF-8, or UTF-16 with a byte-order mark. No other encoding is guessed. */
export function decodeText(bytes: Buffer): string {
  const utf16 = utf16Of(bytes);
  let text: string;
  try {
    text = (utf16 ? new TextDecoder(utf16, { fatal: true }) : UTF8).decode(bytes);
  } catch {
    throw badEncoding(new TextDecoder(utf16).decode(bytes), '\uFFFD', 'is neither UTF-8 nor UTF-16');
  }
  // UTF-16 without its mark would pass as UTF-8, with a zero beside each letter.
  if (text.includes('\0')) throw badEncoding(text, '\0', 'has a zero byte, like UTF-16 without a BOM');
  // A tool that saves a file again may add a second mark.
  return text.replace(/^\uFEFF+/, '');
}

const YES = new Set(['true', 'yes', 'y', 'on', '1', 'enabled']);
const NO = new Set(['false', 'no', 'n', 'off', '0', 'disabled']);

/** Reads yes or no as people type them. Any other word gives `undefined`. */
export function readBoolean(text: string): boolean | undefined {
  const word = text.trim().toLowerCase();
  if (YES.has(word)) return true;
  return NO.has(word) ? false : undefined;
}
