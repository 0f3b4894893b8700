const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const fc = require('fast-check');
const {
  describeProblems,
  loadConfig,
  readConfig,
  unsetSecrets,
} = require('../../dist/shared/features/config/load');
const { createConnector } = require('../../dist/shared/connector');
const { messageOf } = require('../../dist/shared/helpers/errors');
const { Logs } = require('../../dist/shared/helpers/log');
const { FastClock } = require('../../dist/sandbox/clock');

const dir = mkdtempSync(join(tmpdir(), 'config-'));
afterAll(() => rmSync(dir, { recursive: true }));

const application = { apiKey: 'env:KEY', webhookSecret: 'hook', dps: { idScope: '0ne1', groupKey: 'a2V5' } };
const documentOf = (own, top) =>
  JSON.parse(
    JSON.stringify({
      tts: { url: 'https://tts.example' },
      ...top,
      applications: { farm: { ...application, ...own } },
    }),
  );
const read = (own, top) => readConfig(documentOf(own, top), {}, dir);

function load(content) {
  writeFileSync(join(dir, 'connector.json'), content);
  return loadConfig({ CONNECTOR_CONFIG: join(dir, 'connector.json') });
}

test('the smallest configuration gets its defaults', () => {
  expect(read().applications.get('farm')).toMatchObject({
    source: 'webhook',
    enabledByDefault: true,
    deviceId: '{device}',
    dps: { host: 'global.azure-devices-provisioning.net', amqpPort: 5671, registrationsPerMinute: 200 },
    commands: {
      mode: 'listen',
      pollOn: 'webhook',
      minPollSeconds: 60,
      whenHoldEnds: 'handOver',
      feedback: false,
    },
  });
  expect(read({}, { hubEvents: {} }).applications.get('farm').commands.pollOn).toBe('hubEvents');
});

test("an application's settings are laid over the top level's", () => {
  const top = { commands: { mode: 'poll', methods: { a: { port: 1, confirmed: true }, b: { port: 2 } } } };
  const { commands } = read({ commands: { methods: { a: { port: 3 } } } }, top).applications.get('farm');
  expect([commands.mode, commands.methods]).toEqual(['poll', { a: { port: 3 }, b: { port: 2 } }]);
});

test.each([
  [
    'https://nam1.cloud.thethings.network/console/applications/x',
    'https://eu1.cloud.thethings.network',
    'ttn',
  ],
  ['https://acme.au1.cloud.thethings.industries/', 'https://acme.eu1.cloud.thethings.industries', 'acme'],
  ['https://tts.example:8885/api/v3', 'https://tts.example:8885', undefined],
])('the registry of %s', (url, registryUrl, tenant) => {
  const top = { tts: { url: 'https://other.example', registryUrl: 'https://other.example' } };
  const { tts } = read({ tts: { url } }, top).applications.get('farm');
  expect([tts.registryUrl, tts.tenant]).toEqual([registryUrl, tenant]);
});

test('all problems come at once, each with its path, and only their application is broken', () => {
  const document = documentOf({
    comands: {},
    deviceId: '{devId}',
    enabledByDefault: 'true',
    telemetry: { format: 'TTS' },
    apiKey: 'keyvault:k',
  });
  document.applications.barn = application;
  const config = readConfig(document, {}, dir);
  expect(describeProblems(config.problems).split('\n').sort()).toEqual([
    'applications.farm.apiKey: needs keyVault.url, or the app setting KEY_VAULT_URL',
    'applications.farm.comands: is not a known key; did you mean "commands"?',
    'applications.farm.deviceId: has an unknown placeholder; did you mean "device"?',
    'applications.farm.deviceId: must hold {device} or {devEui}',
    'applications.farm.enabledByDefault: must be of type boolean, without quotes',
    'applications.farm.telemetry.format: must be one of flat, tts; did you mean "tts"?',
  ]);
  expect([[...config.applications.keys()], [...config.broken.keys()]]).toEqual([['barn'], ['farm']]);
});

test.each([
  [{ hub: { connectionString: 'env:HUB' } }, /exactly one of dps, hub and broker/],
  [{ webhookSecret: undefined }, /webhookSecret: is missing/],
  [{ webhookSecret: '@Microsoft.KeyVault(SecretUri=https://SECRET)' }, /write keyvault:NAME/],
  [{ dps: { idScope: '0ne1', groupKey: 'SECRET!' } }, /groupKey: the value is not a base64 key/],
  [
    { dps: undefined, hub: { connectionString: 'HostName=h;DeviceId=d;SharedAccessKey=SECRET' } },
    /one device's connection string/,
  ],
  [{ commands: { mode: 'SECRET' } }, /must be one of listen, poll, off/],
  [{ commands: { methods: { a: { port: 224 } } } }, /methods\.a\.port: must be <= 223/],
  [{ twin: { enabled: true }, commands: { mode: 'poll' } }, /twin.enabled: needs a hub and listen mode/],
])('%j is named, and no value is quoted', (own, expected) => {
  const text = describeProblems(read(own).problems);
  expect(text).toMatch(expected);
  expect(text).not.toContain('SECRET');
});

describe('the file as people save it', () => {
  const clean = JSON.stringify(documentOf({ webhookSecret: 'hé//k' }), null, 2);
  const untidy = `// My farm\n${clean.replace(/\n\}$/, ', /* the end */\n}')}`.replaceAll('\n', '\r\n');
  test.each([
    ['comments, trailing commas and CRLF', untidy],
    ['a byte-order mark', `\uFEFF${untidy}`],
    ['UTF-16', Buffer.from(`\uFEFF${untidy}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${untidy}`, 'utf16le').swap16()],
  ])('%s', (_name, content) => {
    const config = load(content);
    expect([config.problems, config]).toEqual([[], load(clean)]);
  });

  test.each([
    [Buffer.from(clean, 'latin1'), /line 8 is neither UTF-8 nor UTF-16/],
    ['{\n  "a": SECRET\n}', /line 2, column 8: not valid JSON \(invalid symbol\)$/],
    ['{"listeners": 1,\n"listeners": 2}', /line 2, column 1: "listeners" is given twice/],
    ['['.repeat(100_000), /nested deeper than 32/],
    [' '.repeat(2 ** 20 + 1), /larger than 1 MB/],
  ])('an unreadable one is named %#', (content, expected) => {
    expect(describeProblems(load(content).problems)).toMatch(expected);
  });
});

test('any document gives applications or problems', () => {
  const names = [
    'tts',
    'url',
    'dps',
    'hub',
    'broker',
    'topics',
    'up',
    'commands',
    'methods',
    'port',
    'apiKey',
    'deviceId',
    'toString',
  ];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.jsonValue({ maxDepth: 1 }),
      fc.dictionary(fc.constantFrom(...names), tie('value')),
    ),
  }));
  fc.assert(
    fc.property(value, value, (own, top) => {
      for (const document of [own, documentOf(own), documentOf({}, top)]) {
        const { applications, problems } = readConfig(document, {}, dir);
        expect(applications.size > 0).toBe(problems.length === 0);
      }
    }),
    { seed: 4, numRuns: 1000 },
  );
});

test('secrets come from the environment, a file beside the configuration, or the value', async () => {
  writeFileSync(join(dir, 'key.txt'), Buffer.from('\uFEFFfrom-file\r\n', 'utf16le'));
  const { secrets } = createConnector({ config: read(), env: { KEY: ' from-env\n', EMPTY: '' } });
  expect(await Promise.all(['env:KEY', 'file:key.txt', 'plain'].map((each) => secrets.get(each)))).toEqual([
    'from-env',
    'from-file',
    'plain',
  ]);
  await expect(secrets.get('env:EMPTY')).rejects.toThrow('env:EMPTY is empty');
  writeFileSync(join(dir, 'latin.txt'), Buffer.from('café', 'latin1'));
  await expect(secrets.get('file:latin.txt')).rejects.toThrow('file:latin.txt: line 1 is neither');
  await expect(secrets.get('file:none')).rejects.toThrow('file:none cannot be read (ENOENT)');
});

test('an app setting that is missing or unresolved is named at the start', () => {
  const said = (KEY) => describeProblems(unsetSecrets(read(), { KEY }));
  expect([undefined, '@Microsoft.KeyVault(SecretUri=x)', 'key'].map(said)).toEqual([
    'applications.farm.apiKey: the app setting KEY is not set',
    'applications.farm.apiKey: the app setting KEY is a Key Vault reference that Azure has not resolved',
    '',
  ]);
});

describe('logs', () => {
  test('work that outlives its invocation writes elsewhere', async () => {
    const lines = [];
    const logs = new Logs(new FastClock(), { info: () => lines.push('console') });
    const log = await logs.during({ info: () => lines.push('invocation') }, async (given) => given);
    log.info('late');
    expect(lines).toEqual(['console']);
  });

  test("a credential in someone else's error is blanked", () => {
    expect(messageOf(new Error('bad SharedAccessKey=abc;x\nsr=h&sig=def&se=1 Bearer NNSXS.G.H'))).toBe(
      'bad SharedAccessKey=***;x sr=h&sig=***&se=1 Bearer ***',
    );
  });

  test("a repeating error is one line and a summary, and users' text stays on its line", async () => {
    const clock = new FastClock();
    const lines = [];
    const sinkOf = (name) => ({ error: (line) => lines.push([name, line]) });
    await new Logs(clock, sinkOf('console')).during(sinkOf('invocation'), async (log) => {
      for (let count = 0; count < 50; count++) log.error('down', { code: 'x', device: 'a\nb' });
    });
    clock.advance(60_000);
    expect(lines).toEqual([
      ['invocation', '{"event":"down","code":"x","device":"a\\nb"}'],
      ['console', '{"event":"down","code":"x","repeats":49}'],
    ]);
  });
});
