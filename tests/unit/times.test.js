const fc = require('fast-check');
const { isoTime } = require('../../dist/shared/helpers/time');
const { parseTime } = require('../../dist/shared/features/uplink/telemetry');
const { readExactTime } = require('../../dist/shared/systems/tts/exact-time');

const SEEDED = { seed: 30, numRuns: 500 };
/** Both functions remember their last call, so each run has several times that lie close together. */
const nearTimes = (least) =>
  fc
    .tuple(
      fc.integer({ min: least, max: 4e12 }),
      fc.array(fc.integer({ min: 0, max: 90_000 }), { minLength: 2 }),
    )
    .map(([baseMs, offsets]) => offsets.map((offset) => baseMs + offset));

test('isoTime writes what Date writes, whatever it was asked before', () => {
  const check = (times, fraction) => {
    for (const timeMs of times)
      expect(isoTime(timeMs + fraction)).toBe(new Date(timeMs + fraction).toISOString());
  };
  fc.assert(fc.property(nearTimes(-1e12), fc.constantFrom(0, 0.25, 0.75), check), SEEDED);
  expect(() => isoTime(NaN)).toThrow('Invalid time value');
});

test("a time of TTS's keeps every nanosecond, with or without its trailing zeros", () => {
  const check = (times, ns) => {
    for (const timeMs of times) {
      const text = new Date(timeMs).toISOString().replace('Z', `${String(ns).padStart(6, '0')}Z`);
      const exact = { minuteMs: timeMs - (timeMs % 60_000), ns: (timeMs % 60_000) * 1e6 + ns };
      expect([readExactTime(text), readExactTime(text.replace(/\.?0+Z$/, 'Z'))]).toEqual([exact, exact]);
      expect(parseTime(text)).toBe(timeMs);
    }
  };
  fc.assert(fc.property(nearTimes(60_000), fc.integer({ min: 0, max: 999_999 }), check), SEEDED);
  expect(['2026-13-01T00:00:00Z', '0001-01-01T00:00:00Z', '-', 5].map(readExactTime)).toEqual(
    Array(4).fill(undefined),
  );
});
