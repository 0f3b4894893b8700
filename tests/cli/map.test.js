const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { cli } = require('../support/world');

const uplink = (n) => ({
  end_device_ids: { device_id: 'soil-1', application_ids: { application_id: 'farm' } },
  received_at: '2026-01-01T00:00:00Z',
  uplink_message: { f_port: 1, decoded_payload: { n, unit: '°C' } },
});
const join = { end_device_ids: uplink().end_device_ids, join_accept: {} };

async function map(input, args = ['-']) {
  const { stdout, ...rest } = await cli(['map', ...args], { input });
  return { ...rest, lines: stdout.split('\n').filter(Boolean).map(JSON.parse) };
}

test('prints a line for each message, of either wrapper or none', async () => {
  const event = { name: 'as.up.data.forward', identifiers: [], data: uplink(3) };
  const { code, lines } = await map(
    JSON.stringify([
      uplink(1),
      { result: uplink(2) },
      event,
      join,
      { ...event, name: 'gs.up', data: {} },
      { name: 'synthetic.status.paused', isSynthetic: true },
    ]),
  );
  expect([code, Object.keys(lines[0])]).toEqual([0, ['deviceId', 'properties', 'body']]);
  expect(lines.map((line) => line.skipped ?? line.body.n)).toEqual([
    1,
    2,
    3,
    'join_accept is not an uplink',
    'the event "gs.up" holds no application message',
    'the event "synthetic.status.paused" holds no application message',
  ]);
});

test('JSON Lines in UTF-16 with CRLF read like a clean array', async () => {
  const saved = Buffer.from(
    `\uFEFF${JSON.stringify(uplink(1))}\r\n\r\n${JSON.stringify(uplink(2))}\r\n`,
    'utf16le',
  );
  const [untidy, clean] = await Promise.all([
    map(saved),
    map(JSON.stringify([uplink(1), uplink(2)], null, 2)),
  ]);
  expect([untidy, untidy.lines[1].body.unit]).toEqual([clean, '°C']);
});

test('an edited time is read if it starts with its year, and named if it does not', async () => {
  const at = (received_at) => JSON.stringify({ ...uplink(1), received_at });
  const { lines, stderr } = await map(
    `// From the barn\n${at('2026/02/03 04:05:06')},\n${at('03/02/2026 04:05')}`,
  );
  expect(lines.map(({ body }) => body.ReceivedAtUtc)).toEqual(['2026-02-03T04:05:06.000Z']);
  expect(stderr).toMatch(/line 3: received_at is not a time/);
});

test('unusable input is named by its place, the rest is still printed, and the exit code says so', async () => {
  const input = ['{"cut', JSON.stringify(uplink(1)), '{"app_id":"a","dev_id":"d"}'].join('\n');
  const { code, lines, stderr } = await map(input, ['-', 'no-such.json']);
  expect([code, lines.length]).toEqual([1, 1]);
  expect(stderr).toMatch(
    /line 1: column 2: not valid JSON.*\n.*line 3: this is a TTN v2 message.*\nno-such.json: no such file\n$/,
  );
});

test('an application that is not listed gets the settings of the top level', async () => {
  const dir = mkdtempSync(`${tmpdir()}/ttn-azure-map-`);
  const applications = { barn: { webhookSecret: 'keyvault:a', hub: { connectionString: 'keyvault:b' } } };
  writeFileSync(
    `${dir}/c.json`,
    JSON.stringify({ deviceId: 'x-{device}', telemetry: { radio: true }, applications }),
  );
  const { lines, stderr } = await map(JSON.stringify(uplink(1)), ['-', '--config', `${dir}/c.json`]);
  rmSync(dir, { recursive: true });
  expect([stderr, lines]).toMatchObject(['', [{ deviceId: 'x-soil-1', body: { FrameCounter: 0 } }]]);
});

test.each([
  [
    `# a note\n#1 ${JSON.stringify(uplink(1))}\n`,
    /^standard input, line 2: the # makes this message a comment.*\n$/,
  ],
  [
    Buffer.from(JSON.stringify(uplink(1)).replace('°', ''), 'utf16le'),
    /^standard input, line 1: has a zero byte/,
  ],
  [Buffer.from('\uFEFF{"a":"\uD83C"}', 'utf16le'), /^standard input: starts as UTF-16, but is damaged/],
  ['[]', /^standard input: holds no message\n$/],
  ['{"devEUI":"00000000000000a1","fPort":1,"object":{"a":1}}', /is a WisGate message.*"source": "wisgate"/],
])('input %# prints nothing, and says why', async (input, why) => {
  expect(await map(input)).toEqual({ code: 1, lines: [], stderr: expect.stringMatching(why) });
});

test('without --config it has the defaults, and points to a connector.json that is there', async () => {
  const cwd = mkdtempSync(`${tmpdir()}/ttn-azure-map-`);
  writeFileSync(`${cwd}/connector.json`, JSON.stringify({ deviceId: 'x-{device}' }));
  const { code, stdout, stderr } = await cli(['map', '-'], { cwd, input: JSON.stringify(uplink(1)) });
  rmSync(cwd, { recursive: true });
  expect([code, JSON.parse(stdout).deviceId]).toEqual([0, 'soil-1']);
  expect(stderr).toMatch(/^.*add --config connector.json\n$/);
});
