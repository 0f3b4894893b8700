export const NS_PER_MS = 1_000_000;

/** A time of TTS's, which is finer than one number can hold. */
export interface ExactTime {
  minuteMs: number;
  /** Since the start of that minute. */
  ns: number;
}

const UTC_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?Z$/;

/** Parsing a date is slow, and one uplink after another has the same minute. */
let last = { minute: '-', minuteMs: NaN };

/** `undefined` for anything that TTS would not write. It may leave out trailing zeros. */
export function readExactTime(value: unknown): ExactTime | undefined {
  if (typeof value !== 'string' || !UTC_TIME.test(value)) return undefined;
  if (!value.startsWith(last.minute))
    last = { minute: value.slice(0, 17), minuteMs: Date.parse(`${value.slice(0, 17)}00Z`) };
  const { minuteMs } = last;
  // A double holds these eleven digits, so rounding gives them back exactly.
  return minuteMs > 0 ? { minuteMs, ns: Math.round(Number(value.slice(17, -1)) * 1e9) } : undefined;
}

/** Rounded down. */
export const msOf = ({ minuteMs, ns }: ExactTime): number => minuteMs + Math.floor(ns / NS_PER_MS);
