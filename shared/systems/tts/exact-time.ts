export const NS_PER_MS = 1_000_000;

/** A time of TTS's, which is finer than one number can hold. */
export interface ExactTime {
  minuteMs: number;
  /** Since the start of that minute. */
  ns: number;
}

const UTC_TIME = /^(\d{4}-\d\d-\d\dT\d\d:\d\d):([0-5]\d)(?:\.(\d{1,9}))?Z$/;

/** `undefined` for anything that TTS would not write. It may leave out trailing zeros. */
export function readExactTime(value: unknown): ExactTime | undefined {
  const [, minute, seconds = '', fraction = ''] = (typeof value === 'string' && UTC_TIME.exec(value)) || [];
  const minuteMs = minute ? Date.parse(`${minute}:00Z`) : NaN;
  return minuteMs > 0 ? { minuteMs, ns: Number(seconds + fraction.padEnd(9, '0')) } : undefined;
}

/** Rounded down. */
export const msOf = ({ minuteMs, ns }: ExactTime): number => minuteMs + Math.floor(ns / NS_PER_MS);
