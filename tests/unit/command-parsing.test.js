const fc = require('fast-check');
const { toTtsDownlink, whyUnencodable } = require('../../dist/shared/features/commands/downlink');
const { parseCloudMessage, parseMethod } = require('../../dist/shared/features/commands/parse');
const { defaultSettings } = require('../support/settings');

const methods = {
  setLevel: { port: 8, confirmed: true, priority: 'High', queue: 'replace', maxAttempts: 2 },
  reset: { port: 9, payload: { reset: 1 } },
  blink: { port: 9, payload: 'AQI=' },
  ping: { port: 3 },
  'pump*start': { port: 4 },
  Open: { port: 5 },
  open: { port: 6 },
};
const settings = { ...defaultSettings().commands, methods };
const shown = (parsed) => parsed.refusal?.message ?? toTtsDownlink(parsed.downlink, []);
const message = (properties, body = 'AQ==') => parseCloudMessage(properties, Buffer.from(body), settings);
const central = (name, body) => shown(message({ 'Method-Name': name }, body));

test('only Port is needed', () => {
  expect(shown(message({ Port: '223' }))).toEqual({
    f_port: 223,
    confirmed: false,
    priority: 'NORMAL',
    frm_payload: 'AQ==',
    correlation_ids: [],
  });
});

test('names and values match in any letter case', () => {
  const { downlink } = message({ PORT: ' 7 ', confirmed: 'TRUE', pRiOrItY: 'belownormal', QUEUE: 'REPLACE' });
  expect(downlink).toMatchObject({ port: 7, confirmed: true, priority: 'BELOW_NORMAL', queue: 'replace' });
});

test.each([
  ['Lowest', 'LOWEST'],
  ['above_normal', 'ABOVE_NORMAL'],
  ['0', 'LOWEST'],
  ['6', 'HIGHEST'],
])('priority %s is %s', (Priority, expected) => {
  expect(message({ Port: '1', Priority }).downlink.priority).toBe(expected);
});

test.each([
  ['\uFEFF {"a":[1,null]}\r\n', {}, { decoded_payload: { a: [1, null] } }],
  ['-_8', { Encoding: 'base64' }, { frm_payload: '+/8=' }],
  ['"AQ=="', {}, { frm_payload: 'AQ==' }],
  ['1234', { Encoding: 'base64' }, { frm_payload: '1234' }],
  ['0x01 fF', { Encoding: 'HEX' }, { frm_payload: 'Af8=' }],
  ['0102', { Encoding: 'hex' }, { frm_payload: 'AQI=' }],
  ['AB', { Encoding: 'binary' }, { frm_payload: 'QUI=' }],
  ['', {}, { decoded_payload: {} }],
])('the body %j with %j', (body, properties, expected) => {
  expect(shown(message({ Port: '1', ...properties }, body))).toMatchObject(expected);
});

test.each([
  [{}, 'AQ==', /Port is missing/],
  [{ Port: '224' }, 'AQ==', /Port is "224"/],
  [{ Port: '1.5' }, 'AQ==', /Port is "1.5"/],
  [{ Port: '1', port: '2' }, 'AQ==', /given twice/],
  [{ Port: '1', Priority: '7' }, 'AQ==', /Priority/],
  [{ Port: '1', Confirmed: 'maybe' }, 'AQ==', /Confirmed/],
  [{ Port: '1', Queue: 'append' }, 'AQ==', /Queue/],
  [{ Port: '1' }, '[1,2]', /is a JSON array/],
  [{ Port: '1' }, '{"a":', /not valid JSON/],
  [{ Port: '1' }, 'open the valve', /has no stated encoding; set Encoding to hex or base64/],
  [{ Port: '1' }, 'AQ=', /"AQ=" has the wrong length or padding/],
  [{ Port: '1', Encoding: 'hex' }, '01F', /the body is not hex: 01F has an odd number of hex digits/],
  [{ Port: '1', Encoding: 'hex' }, '01 O2', /"O2" has "O", which is not a hex digit/],
  [{ Port: '1', Encoding: 'base64' }, 'A Q==', /has " ", which is not a base64 character/],
  [{ Port: '1', Encoding: 'hex' }, '{"a":1}', /a JSON object, but Encoding is hex/],
  [{ Port: '1' }, '{"id":9007199254740993}', /9007199254740993 would not arrive as it is written/],
  [{ Port: '1' }, '{"a":[1e400]}', /1e400 would not arrive/],
  [{ Port: '1' }, '{"a":1e-400}', /1e-400 would not arrive/],
  [{ Port: '1' }, '{"a":0.123456789012345678901}', /would not arrive/],
  [{ Port: '1' }, '{"open":true,"open":false}', /"open" is given twice/],
  [{ Port: '1' }, Buffer.from('\uFEFFAQ==', 'utf16le'), /not UTF-8/],
  [{ Port: '1' }, Buffer.from('{"unit":"°C"}', 'latin1'), /not UTF-8/],
  [{ Port: '1', TtlSeconds: '10m' }, 'AQ==', /TtlSeconds is "10m"; it must be from 10 to/],
  [{ Port: '1', ExpiresAt: 'soon' }, 'AQ==', /ExpiresAt is "soon"/],
  [
    { 'method-name': 'ping', Confirmed: 'true' },
    '@',
    /Confirmed is not what commands.methods sets for "ping"/,
  ],
  [{ 'method-name': 'ping', SendAt: '2027-03-01T06:00:00Z' }, '@', /SendAt is not what/],
  [{ Port: '1' }, Buffer.alloc(256).toString('base64'), /256 bytes/],
  [{ Port: '1' }, `${'{"a":'.repeat(33)}1${'}'.repeat(33)}`, /deeper than 32/],
  [{ Port: '1' }, 'A'.repeat(65_537), /larger than 64 KB/],
])('refusal %#', (properties, body, reason) => {
  expect(shown(message(properties, body))).toMatch(reason);
});

describe('named commands', () => {
  test.each([
    ['12.5', { setLevel: 12.5 }],
    ['false', { setLevel: false }],
    ['0', { setLevel: 0 }],
    ['"12"', { setLevel: '12' }],
    ['high', { setLevel: 'high' }],
    ['[1,2]', { setLevel: [1, 2] }],
    ['{"level":1}', { level: 1 }],
  ])('the parameter %s', (body, decoded_payload) => {
    expect(central('SETLEVEL', body)).toMatchObject({
      f_port: 8,
      priority: 'HIGH',
      confirmed_retry: { attempt: 1, max_attempts: 2 },
      decoded_payload,
    });
  });

  test.each(['@', '', 'null', '{}'])('%j is no parameter', (body) => {
    expect(central('reset', body).decoded_payload).toEqual({ reset: 1 });
    expect(central('blink', body).frm_payload).toBe('AQI=');
    expect(central('ping', body).decoded_payload).toEqual({});
  });

  test('components have settings of their own, or those of the bare name', () => {
    expect(central('pump*start', '1')).toMatchObject({ f_port: 4, decoded_payload: { start: 1 } });
    expect(central('tank*setLevel', '1')).toMatchObject({ f_port: 8, decoded_payload: { setLevel: 1 } });
  });

  test('letter case decides only where it must', () => {
    expect([central('Open', '').f_port, central('open', '').f_port]).toEqual([5, 6]);
    expect(central('OPEN', '')).toMatch(/several names/);
    expect(central('constructor', '')).toMatch(/has no "constructor"/);
  });
});

test.each([
  [{ value_1: 1.5, value_2: -0.07 }, undefined],
  [{ value_1: '1' }, expect.stringMatching(/leave out "value_1" as "1"/)],
  [{ value_1: 1, level: 2 }, expect.stringMatching(/leave out "level"/)],
  [{ value_1: 400 }, expect.stringMatching(/from -327.68 to 327.67/)],
  [{ value_1: 1.15 }, expect.stringMatching(/as 1.14, and not 1.15/)],
])('Cayenne LPP and %j', (value, expected) => {
  expect(whyUnencodable({ payload: { kind: 'decoded', value } }, 'cayenne')).toEqual(expected);
});

test('numbers that a double holds pass, however they are written', () => {
  const { downlink } = message({ Port: '1' }, '{"a":[0.10000000000000001,1.50,-0.0,2E3,9007199254740991]}');
  expect(downlink.payload.value.a).toEqual([0.1, 1.5, -0, 2000, 9007199254740991]);
});

describe('a property that is not ours', () => {
  test.each([
    ['Confirm', 'Confirmed'],
    ['Comfirmed', 'Confirmed'],
    ['SendAfter', 'SendAt'],
    ['send_at', 'SendAt'],
    ['SnedAt', 'SendAt'],
    ['max-attempts', 'MaxAttempts'],
    ['Retries', 'MaxAttempts'],
    ['ttl', 'TtlSeconds'],
    ['Expiry', 'ExpiresAt'],
    ['Gateway', 'Gateways'],
    ['methodName', 'method-name'],
  ])('is refused as %s, a near miss of %s', (name, meant) => {
    expect(shown(message({ Port: '1', [name]: '1' }))).toContain(
      `"${name}" is not known; did you mean ${meant}?`,
    );
  });

  test.each([
    'source',
    'Sender',
    'Part',
    'correlationId',
    'content-encoding',
    'attempt',
    'iothub-ack',
    'messageId',
  ])('passes as %s', (name) => {
    expect(message({ Port: '1', [name]: 'x' }).downlink.port).toBe(1);
  });
});

test('any input gives a downlink that TTS takes, or a foreseen refusal', () => {
  const names = fc.oneof(
    fc.constantFrom('Port', 'Confirmed', 'Priority', 'Queue', 'Encoding', 'method-name', '__proto__'),
    fc.string(),
  );
  const values = fc.oneof(
    fc.constantFrom('1', 'true', 'hex', 'binary', 'ping', 'setLevel'),
    fc.string({ unit: 'binary' }),
  );
  const body = fc
    .oneof(fc.uint8Array(), fc.json(), fc.base64String(), fc.string({ unit: 'binary' }))
    .map((each) => Buffer.from(each));
  fc.assert(
    fc.property(fc.dictionary(names, values, { maxKeys: 3 }), values, body, (properties, name, bytes) => {
      for (const { refusal, downlink } of [
        message({ Port: '1', ...properties }, bytes),
        parseMethod(name, bytes, settings),
      ]) {
        const sound = refusal
          ? ['bad_command', 'unknown_method'].includes(refusal.code)
          : downlink.port >= 1 && downlink.port <= 223 && atob(downlink.payload.base64 ?? '').length <= 255;
        expect(sound).toBe(true);
      }
    }),
    { seed: 3, numRuns: 2000 },
  );
});

describe('bytes as text', () => {
  const hexOf = (parsed) =>
    parsed.refusal?.message ?? Buffer.from(parsed.downlink.payload.base64, 'base64').toString('hex');
  const lenient = { ...settings, requireEncoding: false };
  const read = (properties, body, own = settings) =>
    parseCloudMessage({ Port: '1', ...properties }, Buffer.from(body), own);

  test.each(['0x030100', '0100003C', 'open', 'true', 'AQID'])(
    '%s with no encoding is refused, with the fix',
    (text) => {
      expect(hexOf(read({}, text))).toBe(
        `the body "${text}" has no stated encoding; set Encoding to hex or base64`,
      );
    },
  );

  test('where all senders write base64, it needs no padding, but 0x and hex digits is still refused', () => {
    expect(hexOf(read({}, 'AQID', lenient))).toBe('010203');
    for (const text of ['0x030100', '0X030100', '01', 'AR=='])
      expect(hexOf(read({}, text, lenient))).toMatch(/set Encoding to hex/);
  });

  test.each([
    '01ff',
    '01 FF',
    '01:ff',
    '01-FF',
    '01 - FF',
    '01\u2013FF',
    '01\u00A0FF',
    '0x01FF',
    '0x010xFF',
    '0X01, 0XFF',
    '0x01 FF',
    '{0x1, 0xFF}',
    '[01 FF]',
    '<01ff>',
    '\\x01\\xFF',
    '01h FFh',
    '$01 $FF',
    '“01 FF”',
    '01\r\nFF\r\n',
  ])('%j is hex', (text) => {
    expect(hexOf(read({ Encoding: 'hex' }, text))).toBe('01ff');
  });

  test.each(['1 2', '0x123', '[10, 20]', '0x10, 20', '-10', '20, -10', '{0x14, -0x10}', '10.50'])(
    '%j could be other bytes, and is refused',
    (text) => {
      expect(read({ Encoding: 'hex' }, text).refusal.code).toBe('bad_command');
    },
  );

  test.each([' ', '\n', '\uFEFF', '""', '0x', '0x 0x', ':', '{ }h', '()', '=', '=='])(
    '%j never becomes an empty frame',
    (text) => {
      for (const own of [settings, lenient])
        for (const properties of [{}, { Encoding: 'hex' }, { Encoding: 'base64' }])
          expect(read(properties, text, own).refusal.code).toBe('bad_command');
    },
  );

  test.each([
    [{ encoding: 'hex' }, '"01 FF"', '01ff'],
    [{ encoding: 'base64' }, '"Af8="', '01ff'],
    [{ encoding: 'hex', payload: '0A' }, '@', '0a'],
    [{ encoding: 'hex' }, '10', 'the parameter must be a string of hex'],
    [{ payload: '01' }, '@', expect.stringMatching(/set the method's encoding to hex/)],
  ])('the method %j with %s', (method, body, expected) => {
    const own = { ...settings, methods: { raw: { port: 1, ...method } } };
    expect(hexOf(parseMethod('raw', Buffer.from(body), own))).toEqual(expected);
  });
});

test.each(['tomorrow', '2027-03-01T06:00:00', '2027-02-30T06:00:00Z', '1804000000'])(
  'SendAt %s is refused',
  (SendAt) => {
    expect(shown(message({ Port: '1', SendAt }))).toMatch(/a time with its zone/);
  },
);

test('SendAt goes to TTS in UTC', () => {
  const { class_b_c } = shown(message({ Port: '1', SendAt: '2027-03-01 08:00+02:00' }));
  expect(class_b_c.absolute_time).toBe('2027-03-01T06:00:00.000Z');
});
