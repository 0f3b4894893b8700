const { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { convert } = require('../../dist/cli/import/convert');
const { readFileWith } = require('../../dist/cli/import/files');
const { parseSettings } = require('../../dist/cli/import/old-settings');
const { parseSecretsFile } = require('../../dist/cli/setup/secrets');
const { until } = require('../support/wait');
const { cli, useWorlds } = require('../support/world');

const fixture = (name) => join(__dirname, 'fixtures/import', name);
const settingsIn = (name) => readFileWith(fixture(name), parseSettings);
const omitted = ({ notCarriedOver }) => notCarriedOver.map(({ setting }) => setting);

let dir;
beforeEach(() => (dir = mkdtempSync(join(tmpdir(), 'ttn-azure-import-'))));
afterEach(() => rmSync(dir, { recursive: true }));

test("the Functions connector's settings keep its defaults", () => {
  const result = convert(settingsIn('functions.jsonc'));
  expect(result).toMatchObject({ from: 'functions', problems: [] });
  expect(result.config).toMatchObject({
    tts: { url: 'https://nam1.cloud.thethings.network' },
    legacyRoutes: true,
    telemetry: { legacyTime: true },
    commands: { requireEncoding: false },
  });
  expect(result.config.commands.methods).toEqual({
    Water: {
      port: 10,
      confirmed: false,
      priority: 'NORMAL',
      queue: 'replace',
      payload: { value_1: 1, Label: '5 °C' },
    },
    SetLimit: { port: 11, confirmed: true, priority: 'ABOVE_NORMAL', queue: 'push' },
  });
  expect(result.config.applications.orchard).toEqual({
    apiKey: 'keyvault:orchard-api-key',
    webhookSecret: 'keyvault:orchard-webhook',
    modelId: 'dtmi:example:probe;2',
    dps: { idScope: '0ne00000042', groupKey: 'keyvault:orchard-group-key' },
  });
  expect(result.secrets['cold-store-api-key']).toBe('NNSXS.COLDSTORE.NOTAKEY');
  expect(omitted(result)).toContain('Logging:LogLevel:Default');
});

test("the WebJob connector's settings keep its defaults, with either source", () => {
  const result = convert(settingsIn('webjob.json'));
  expect(result).toMatchObject({ from: 'webjob', problems: [] });
  expect(result.config).toMatchObject({
    tts: {
      url: 'https://acme.au1.cloud.thethings.industries',
      registryUrl: 'https://acme.eu1.cloud.thethings.industries',
      tenant: 'acme',
    },
    enabledByDefault: false,
    telemetry: { legacyTime: true },
    commands: { requireEncoding: false },
  });
  const { meters, pumps } = result.config.applications;
  expect(meters).toEqual({
    source: 'mqtt',
    apiKey: 'keyvault:meters-api-key',
    enabledByDefault: true,
    hub: { connectionString: 'keyvault:meters-hub-connection' },
    commands: { methods: { Reset: { port: 2, confirmed: false, priority: 'LOWEST', queue: 'push' } } },
  });
  expect([pumps.hub, pumps.dps.idScope]).toEqual([undefined, '0ne00000043']);
  expect(omitted(result)).toContain('ProgramSettings:TheThingsIndustries:ApiKey');

  const hooked = convert(settingsIn('webjob.json'), { source: 'webhook' });
  expect(hooked.problems).toEqual([]);
  expect(hooked.config.applications.meters).toMatchObject({
    source: 'webhook',
    webhookSecret: 'keyvault:meters-webhook',
  });
});

describe.each(['functions.jsonc', 'webjob.json'])('%s gives the same', (name) => {
  const pairs = (separator) => settingsIn(name).map(([path, value]) => [path.join(separator), value]);
  const inCapitals = (key) =>
    key.replace(/\w+/g, (word) => (/^(Water|SetLimit|Reset)$/.test(word) ? word : word.toUpperCase()));
  test.each([
    [
      'as local.settings.json',
      () => JSON.stringify({ IsEncrypted: false, Values: Object.fromEntries(pairs(':')) }),
    ],
    [
      "as the portal's export",
      () => JSON.stringify(pairs('__').map(([name, value]) => ({ name, value, slotSetting: false }))),
    ],
    [
      'as lines',
      () =>
        pairs('__')
          .map(([name, value]) => `${name} = ${value}\r\n`)
          .join(''),
    ],
    [
      'as quoted lines in capitals',
      () =>
        pairs(':')
          .map(([name, value]) => `${inCapitals(name)}=${JSON.stringify(value)}\n`)
          .join(''),
    ],
  ])('%s', (_, textOf) => {
    writeFileSync(join(dir, 'old'), `\uFEFF${textOf()}`, 'utf16le');
    const { config, secrets } = convert(settingsIn(name));
    const again = convert(readFileWith(join(dir, 'old'), parseSettings));
    expect([again.config, again.secrets]).toEqual([config, secrets]);
  });
});

test('a later file overrides an earlier one, and an empty value clears', () => {
  const later = parseSettings(
    'azureiot:iotcentral:methods:WATER:port=20\nAzureIoT:IoTCentral:Methods:SetLimit:Queue=',
  );
  const { methods } = convert([...settingsIn('functions.jsonc'), ...later]).config.commands;
  expect([methods.Water.port, methods.SetLimit.queue]).toEqual([20, 'replace']);
});

test('Key Vault references stay references, and a second vault is pointed out', () => {
  const later = parseSettings(
    'TheThingsIndustries:Applications:shed:ApiKey=@Microsoft.KeyVault(VaultName=other;SecretName=Shed)',
  );
  const { config, secrets, notes, problems } = convert([...settingsIn('functions.txt'), ...later]);
  expect(config.keyVault).toEqual({ url: 'https://old.vault.azure.net' });
  expect(config.applications.barn.hub).toEqual({ connectionString: 'keyvault:Hub-Policy' });
  expect(config.applications.shed.apiKey).toBe('keyvault:Shed');
  expect(config.commands.methods.Fan.payload).toEqual({ on: true });
  expect(secrets).toEqual({ 'barn-api-key': 'NNSXS.BARN.NOTAKEY' });
  expect(notes.join()).toContain('copy the secret Shed from https://other.vault.azure.net');
  expect(problems).toEqual([]);
});

test.each(['Port=0', 'Port=', 'Confirmed=perhaps', 'Priority=9', 'Queue=front', 'Payload=[1]'])(
  'a method with %s is left out and listed',
  (line) => {
    const result = convert([
      ...settingsIn('functions.jsonc'),
      ...parseSettings(`AzureIoT:IoTCentral:Methods:Water:${line}`),
    ]);
    expect(Object.keys(result.config.commands.methods)).toEqual(['SetLimit']);
    expect(omitted(result)).toContain('AzureIoT:IoTCentral:Methods:Water');
  },
);

test('the report says what to add', () => {
  const { problems } = convert(
    parseSettings('AzureIoT:DeviceProvisioningService:Applications:barn:GroupEnrollmentKey=AAAA'),
  );
  expect(problems.map(({ path }) => path).sort()).toEqual([
    'applications.barn.dps.idScope',
    'applications.barn.tts.url',
  ]);
});

test.each([
  ['', /empty/],
  ['{"a": "NNSXS.SECRET" "b": 1}', /line 1, column 22/],
  ['a=1\nNNSXS.SECRET', /line 2 is neither/],
  ['[1]', /item 1/],
  ['{"IsEncrypted": true, "Values": {}}', /func settings decrypt/],
  ['{"applications": {}}', /not the settings of an older connector/],
  ['ProgramSettings:a=1\nAzureIoT:b=1', /both older connectors/],
])('%j is refused with its cause', (text, cause) => {
  expect(() => convert(parseSettings(text))).toThrow(cause);
});

test('the command keeps secrets to a private file, and overwrites nothing', async () => {
  const run = () => cli(['import', fixture('functions.jsonc')], { cwd: dir });
  const [configFile, secretsFile] = ['connector.json', 'connector.secrets.env'].map((name) =>
    join(dir, name),
  );
  const { code, stdout, stderr } = await run();
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /KEY_VAULT_URL.*init \. --update\n +func .*setup .* --secrets connector\.secrets\.env\n/s,
  );
  expect(statSync(secretsFile).mode & 0o777).toBe(0o600);
  const secrets = readFileWith(secretsFile, parseSecretsFile);
  expect(secrets).toEqual(convert(settingsIn('functions.jsonc')).secrets);
  for (const secret of Object.values(secrets)) {
    expect(stdout + stderr + readFileSync(configFile, 'utf8')).not.toContain(secret);
  }
  rmSync(configFile);
  expect(await run()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('connector.secrets.env exists'),
  });
  expect(existsSync(configFile)).toBe(false);
});

describe('an imported Functions connector', () => {
  const newWorld = useWorlds();

  test('serves the old webhook behind the function key, until setup moves it', async () => {
    const world = await newWorld();
    const { apiKey } = world.tts.addApplication('barn', { formatter: 'json' });
    world.tts.addDevice('barn', 'fan');
    const old = {
      TheThingsIndustries: {
        WebhookBaseURL: `${world.tts.url}/api/v3/as/applications`,
        Applications: { barn: { ApiKey: apiKey } },
      },
      AzureIoT: { IoTHub: { IoTHubConnectionString: world.hub.connectionString() } },
    };
    const { config, secrets } = convert(parseSettings(JSON.stringify(old)));
    world.config = {
      ...config,
      keyVault: world.config.keyVault,
      commands: { mode: 'poll', minPollSeconds: 0 },
    };
    for (const [name, value] of Object.entries(secrets)) world.vault.set(name, value);
    const host = await world.startHost({ timers: false });
    const paths = { uplink_message: { path: '/Uplink' } };
    for (const route of ['Queued', 'Sent', 'Ack', 'Nack', 'Failed']) {
      paths[`downlink_${route.toLowerCase()}`] = { path: `/${route}` };
    }
    const point = (url, headers) => {
      world.tts.setWebhook('barn', { id: 'old', url, headers, ...paths });
      for (const type of [
        'uplink_normalized',
        'join_accept',
        'location_solved',
        'service_data',
        'downlink_queue_invalidated',
      ]) {
        delete world.tts.webhooks('barn')[0][type];
      }
    };

    point(`${host.url}/api?code=${host.functionKey}`, {});
    expect((await world.tts.uplink('barn', 'fan')).status).toBe(401);

    point(`${host.url}/api`, { 'x-functions-key': host.functionKey });
    await world.tts.uplink('barn', 'fan');
    const [reading] = await until(() => world.readings().length > 0 && world.readings());
    expect(reading.ReceivedAtUtc).toMatch(/T\d\d:\d\d:\d\d$/);
    const command = world.hub.sendToDevice('fan', {
      body: 'AQ==',
      properties: { Port: '5', Confirmed: 'true' },
    });
    await until(async () => (await world.tts.uplink('barn', 'fan')) && world.outcomes().length > 0, {
      everyMs: 300,
    });
    await until(() => command.outcome === 'Success');
    expect(world.outcomes()).toMatchObject([{ status: 'acked' }]);
    const served = world.tts.deliveries
      .filter(({ status }) => status < 300)
      .map(({ url }) => url.split('/').at(-1));
    expect(served).toEqual(expect.arrayContaining(['Uplink', 'Queued', 'Sent', 'Ack']));

    const setup = await world.cli(['setup', '--url', host.url]);
    expect(setup).toMatchObject({ code: 0, stdout: expect.stringContaining('update the webhook old') });
    expect(world.tts.webhooks('barn')).toMatchObject([{ base_url: `${host.url}/api/tts` }]);
    expect((await world.tts.uplink('barn', 'fan')).status).toBeLessThan(300);
  }, 120_000);
});

test('the early layout is named, and read once its application is given', () => {
  const lines = [
    'AzureSettings__DeviceProvisioningServiceSettings__IdScope=0ne00000002',
    `AzureSettings__DeviceProvisioningServiceSettings__GroupEnrollmentKey=${btoa('a group key')}`,
    'TheThingsIndustries__WebhookBaseURL=https://tts.example/api/v3/as/applications',
    'TheThingsIndustries__ApiKey=key',
  ];
  const settings = parseSettings(lines.join('\n'));
  expect(() => convert(settings)).toThrow(/early layout.*--application/);
  expect(convert(settings, { application: 'farm' })).toMatchObject({
    config: { legacyRoutes: true, applications: { farm: { dps: { idScope: '0ne00000002' } } } },
    secrets: { 'farm-api-key': 'key', 'farm-group-key': btoa('a group key') },
    notCarriedOver: [],
    problems: [],
  });
});
