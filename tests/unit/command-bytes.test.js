// For any text and any settings, by any way of sending, the device gets the bytes that were meant, or nothing.
const fc = require('fast-check');
const { parseEnvelope } = require('../../dist/shared/features/commands/envelope');
const {
  parseOrRefuse,
  parseCloudMessage,
  parseMethod,
} = require('../../dist/shared/features/commands/parse');
const { desiredCommand } = require('../../dist/shared/adapters/hub/events/desired-command');
const { defaultSettings } = require('../support/settings');

const RUNS = { seed: 28, numRuns: 1500 };
const DEFAULTS = defaultSettings().commands;

const hexOf = (bytes) => Buffer.from(bytes).toString('hex');
const withMethod = (settings, method) => ({ ...settings, methods: { raw: { port: 1, ...method } } });

/** Each gives the order for a text, and the encoding that its sender has stated. */
const WAYS = {
  message: (text, Encoding, settings) =>
    parseCloudMessage({ Port: '1', ...(Encoding && { Encoding }) }, Buffer.from(text), settings),
  envelope: (payload, encoding, settings) =>
    parseOrRefuse('', () => parseEnvelope({ port: 1, encoding: encoding ?? null, payload }, settings)),
  "a method's payload": (payload, encoding, settings) =>
    parseMethod('raw', Buffer.from('@'), withMethod(settings, { payload, encoding })),
  "a method's parameter": (text, encoding, settings) =>
    parseMethod('raw', Buffer.from(JSON.stringify(text)), withMethod(settings, { encoding })),
  twin(framePayload, _encoding, settings) {
    const desired = { rawDownlink: { fPort: 1, framePayload } };
    return desiredCommand(desired, desired, settings);
  },
};

const sending = fc
  .record({ way: fc.constantFrom(...Object.keys(WAYS)), stated: fc.boolean(), requireEncoding: fc.boolean() })
  .map(({ way, ...rest }) => ({
    way,
    ...rest,
    stated: rest.stated || way === 'twin' || way.endsWith('parameter'),
  }));

const send = ({ way, stated, requireEncoding }, text, encoding) =>
  WAYS[way](text, stated ? encoding : undefined, { ...DEFAULTS, requireEncoding });

const framed = ({ downlink }) => downlink && hexOf(Buffer.from(downlink.payload.base64 ?? '', 'base64'));

const printedHex = fc.record({
  mark: fc.constantFrom(['', ''], ['0x', ''], ['0X', ''], ['\\x', ''], ['$', ''], ['', 'h']),
  between: fc.constantFrom('', ' ', ':', '-', ', ', '\t', '\r\n', '_'),
  around: fc.constantFrom(['', ''], [' ', '\n'], ['(', ')'], ['<', '>'], ['{', '}']),
  upper: fc.boolean(),
});

function print(bytes, { mark: [before, after], between, around: [open, close], upper }) {
  const pairs = (upper ? hexOf(bytes).toUpperCase() : hexOf(bytes)).match(/../g);
  return (
    open + (between ? pairs : [pairs.join('')]).map((group) => before + group + after).join(between) + close
  );
}

const someBytes = fc.uint8Array({ minLength: 1, maxLength: 12 });

test('hex arrives as its bytes when it is stated, and otherwise not at all', () => {
  fc.assert(
    fc.property(someBytes, printedHex, sending, (bytes, style, how) => {
      const text = print(bytes, style);
      // An owner who has switched requireEncoding off has said that no sender writes hex. Only 0x gives one away.
      fc.pre(how.stated || how.requireEncoding || /^0x/i.test(text));
      expect([text, framed(send(how, text, 'hex'))]).toEqual([text, how.stated ? hexOf(bytes) : undefined]);
    }),
    RUNS,
  );
});

test('base64 arrives as its bytes, or not at all where it could be something else', () => {
  fc.assert(
    fc.property(someBytes, fc.constantFrom('base64', 'base64url'), sending, (bytes, alphabet, how) => {
      fc.pre(how.way !== 'twin');
      const text = Buffer.from(bytes).toString(alphabet);
      const isClear =
        how.stated || text.endsWith('=') || (!how.requireEncoding && !/^0x[0-9a-f]+$/i.test(text));
      expect([text, framed(send(how, text, 'base64'))]).toEqual([text, isClear ? hexOf(bytes) : undefined]);
    }),
    RUNS,
  );
});

test('of any text, the bytes that go out spell that text, and are never none', () => {
  const pieces = fc.constantFrom(
    '0x',
    '0',
    '1',
    'a',
    'F',
    '3C',
    'h',
    'Q',
    'open',
    '=',
    ' ',
    '\n',
    ',',
    '-',
    '"',
    '(',
    ')',
    '\uFEFF',
  );
  const texts = fc.oneof(
    { weight: 3, arbitrary: fc.array(pieces, { minLength: 1, maxLength: 6 }).map((parts) => parts.join('')) },
    fc.string({ minLength: 1, unit: 'binary' }),
  );
  const SPELL = {
    // Each group of digits, without its marks, is whole bytes or else one byte.
    hex: (text) =>
      (text.replace(/0x|\\x|&h/gi, ' ').match(/[0-9a-f]+/gi) ?? [])
        .map((group) => group.padStart(2, '0'))
        .join('')
        .toLowerCase(),
    base64: (text) =>
      text
        .replace(/[\s"=]/g, '')
        .replaceAll('+', '-')
        .replaceAll('/', '_'),
  };
  let sent = 0;
  fc.assert(
    fc.property(texts, fc.constantFrom('hex', 'base64'), sending, (text, given, how) => {
      const hex = framed(send(how, text, given));
      if (hex === undefined) return;
      sent++;
      const encoding = how.way === 'twin' ? 'hex' : how.stated ? given : 'base64';
      const spelt = encoding === 'hex' ? hex : Buffer.from(hex, 'hex').toString('base64url');
      const isAllowed = how.stated || !how.requireEncoding || /="?$/.test(text.trim());
      expect([text, spelt, hex !== '', isAllowed]).toEqual([text, SPELL[encoding](text), true, true]);
    }),
    { ...RUNS, numRuns: 10_000 },
  );
  expect(sent).toBeGreaterThan(150);
});

test('a JSON number arrives with the value that was written, or not at all', () => {
  fc.assert(
    fc.property(fc.bigInt({ min: -(2n ** 70n), max: 2n ** 70n }), fc.nat(70), (whole, shift) => {
      const number = whole >> BigInt(shift);
      const { downlink } = parseCloudMessage({ Port: '1' }, Buffer.from(`{"n":${number}}`), DEFAULTS);
      const fits = Number.isSafeInteger(Number(number));
      expect(downlink && JSON.stringify(downlink.payload.value)).toBe(fits ? `{"n":${number}}` : undefined);
    }),
    RUNS,
  );
});

test.each([
  [
    { rawDownlink: { fPort: 5, frmPayload: 'BEEF' } },
    /"rawDownlink.frmPayload" is not known.*did you mean "framePayload"/,
  ],
  [{ rawDownlink: { fPort: 5, framePayload: 'BEEF', confirm: true } }, /"rawDownlink.confirm" is not known/],
  [{ rawDownlink: { fPort: 5 }, decodedPaylod: { open: true } }, /did you mean "decodedPayload"/],
  [{ rawDownlink: { fPort: 5, framePayload: '' } }, /rawDownlink.framePayload "" has no bytes/],
  [
    { rawDownlink: { fPort: 5, framePayload: 'BEE' } },
    /rawDownlink.framePayload is not hex: BEE has an odd number/,
  ],
])('the desired properties %j are refused', (desired, reason) => {
  expect(desiredCommand(desired, desired, DEFAULTS).refusal.message).toMatch(reason);
});
