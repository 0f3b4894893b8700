import { visit } from 'jsonc-parser';
import { ConnectorError } from '../../helpers/errors';
import { type Json, MAX_DEPTH, nestsTooDeep, quote, tryParseJson } from '../../helpers/json';

// JSON goes to the formatter as parsed values, so what parsing would change is refused.

/** `toExponential` gives no more. */
const MAX_DIGITS = 100;

export function invalid(message: string): ConnectorError {
  return new ConnectorError('bad_command', message);
}

const inexact = (written: string): ConnectorError =>
  invalid(`the number ${written.slice(0, 64)} would not arrive as it is written; send it as a string`);

const digitsOf = (written: string): string =>
  /^0*(.*[1-9])?/.exec(written.replace(/e.*/i, '').replace(/\D/g, ''))?.[1] ?? '';

/** Whether the double has every digit that was written. */
function isExact(value: number, written: string): boolean {
  const digits = digitsOf(written);
  if (digits === '' || digits === digitsOf(String(value))) return true;
  return digits.length <= MAX_DIGITS && digits === digitsOf(value.toExponential(digits.length - 1));
}

function checkNumbers(value: Json): void {
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) throw inexact(String(value));
  if (typeof value === 'object' && value !== null) Object.values(value).forEach(checkNumbers);
}

/** For a value that someone else has parsed. */
export function checkValue(value: Json): void {
  if (nestsTooDeep(value)) throw invalid(`the payload is nested deeper than ${MAX_DEPTH} levels`);
  checkNumbers(value);
}

/** `undefined` when the text is not JSON. */
export function exactJsonOf(text: string): Json | undefined {
  const value = tryParseJson(text);
  if (value === undefined) return undefined;
  const keysByDepth: Set<string>[] = [];
  const enter = (): void => {
    // One more, for the envelope around a payload.
    if (keysByDepth.push(new Set()) > MAX_DEPTH + 1)
      throw invalid(`the payload is nested deeper than ${MAX_DEPTH} levels`);
  };
  const leave = (): void => void keysByDepth.pop();
  visit(text, {
    onObjectBegin: enter,
    onArrayBegin: enter,
    onObjectEnd: leave,
    onArrayEnd: leave,
    onObjectProperty(key) {
      if (keysByDepth.at(-1)?.has(key)) throw invalid(`the member ${quote(key)} is given twice`);
      keysByDepth.at(-1)?.add(key);
    },
    onLiteralValue(literal: unknown, offset, length) {
      const written = text.slice(offset, offset + length);
      if (typeof literal === 'number' && !isExact(literal, written)) throw inexact(written);
    },
  });
  return value;
}
