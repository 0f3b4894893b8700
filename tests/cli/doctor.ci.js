const { createServer } = require('node:http');
const { TableServiceClient } = require('@azure/data-tables');
const { examine } = require('../../dist/cli/doctor/examine');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { readConfig } = require('../../dist/shared/features/config/load');
const { createConnector } = require('../../dist/shared/connector');
const { MESSAGE_TYPES } = require('../../dist/shared/systems/tts/webhooks');
const { sleep } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const OTHER_KEY = btoa('a key that nobody has heard of');
const RIGHTS = ['INFO', 'DEVICES_READ', 'TRAFFIC_READ', 'TRAFFIC_DOWN_WRITE', 'SETTINGS_BASIC'];
const NO_TABLES = "status: it takes the app's tables, and a Storage data role to read them";
const lineOf = ({ link, message }) => `${link}: ${message}`;
const having = (status, findings) => findings.filter((each) => each.status === status).map(lineOf);

/** A set-up that works, with a stand-in for the deployed app whose answers a test can change. */
async function farm({ destination, ...options } = {}) {
  const world = await newWorld(options);
  const application = world.addApplication('farm', { destination, inTts: { formatter: 'json' } });
  world.tts.addDevice('farm', 'valve');
  world.tts.addPackage('farm');
  const app = { health: 'ok', secret: world.webhookSecrets.get('farm') };
  const server = createServer(({ url, headers }, response) => {
    if (url === '/api/health') return response.end(JSON.stringify({ status: app.health }));
    response.writeHead(headers['x-webhook-secret'] === app.secret ? 200 : 401).end('{"result":"skipped"}');
  });
  const appUrl = `http://127.0.0.1:${world.own(await listenOnLoopback(server)).port}`;
  world.setWebhooks(`${appUrl}/api/tts`);
  const set = {
    ...{ world, application, app, appUrl, hook: world.tts.webhooks('farm')[0], aheadMs: 0 },
    useKey: (...key) => world.vault.set('farm-api-key', world.tts.addApiKey('farm', ...key)),
    usePolicy: (name) => world.vault.set('farm-hub', world.hub.connectionString(name)),
    doctor(more) {
      const clock = {
        now: () => world.clock.now() + set.aheadMs,
        after: (...alarm) => world.clock.after(...alarm),
      };
      const config = readConfig(world.config, world.env, world.dir);
      return examine(world.own(createConnector({ config, env: world.env, clock })), more);
    },
  };
  return set;
}

test.each(['dps', 'hub'])('a sound %s set-up passes, and the checks create nothing', async (destination) => {
  const { world, doctor } = await farm({ destination });
  world.config.hubEvents = {};
  world.addApplication('barn', { source: 'mqtt', inTts: { formatter: 'json' } });
  world.tts.addPackage('barn');
  const findings = await doctor();
  expect(findings.filter(({ status }) => status !== 'ok').map(lineOf)).toEqual([
    'app: give its address with --url',
    NO_TABLES,
  ]);
  expect(findings.map(({ link }) => link)).toEqual(
    expect.arrayContaining(['hubEvents', 'tts MQTT', 'DPS', 'hub tier']),
  );
  const tables = TableServiceClient.fromConnectionString(world.env.AzureWebJobsStorage, {
    allowInsecureConnection: true,
  });
  expect((await tables.listTables().next()).done).toBe(true);
  expect([world.dps.requests.register, world.hub.devices.size, world.hub.telemetry.length]).toEqual([
    0, 0, 0,
  ]);
});

const hub = { destination: 'hub' };
const legacy = ({ world, hook, appUrl }) => {
  world.config.legacyRoutes = true;
  Object.assign(hook, { base_url: `${appUrl}/api?code=FUNCTIONKEY`, uplink_message: { path: '/Uplink' } });
};

test.each(
  [
    [
      'a misspelt key',
      ({ application }) => (application.modelID = 'x'),
      /^configuration: .*did you mean "modelId"/,
    ],
    [
      'a secret that is not in the vault',
      ({ application }) => (application.apiKey = 'keyvault:nope'),
      /^apiKey: keyvault:nope does not exist/,
    ],
    ['no role on the vault', ({ world }) => (world.vault.faults.forbidden = true), /Key Vault Secrets User/],
    [
      'an unresolved App Service reference',
      ({ world, application }) => {
        world.env.KEY = '@Microsoft.KeyVault(VaultName=v;SecretName=s)';
        application.apiKey = 'env:KEY';
      },
      /^apiKey: .*has not resolved/,
    ],
    [
      "a device's connection string",
      ({ world }) => world.vault.set('farm-hub', `HostName=h;DeviceId=d;SharedAccessKey=${OTHER_KEY}`),
      /one device's connection string/,
    ],
    [
      'a deleted API key',
      ({ world }) => world.tts.removeApiKey(world.vault.get('farm-api-key')),
      /^TTS login: TTS refuses/,
    ],
    ['an expired API key', ({ useKey }) => useKey(['ALL'], { expiresAtMs: 1 }), /^TTS login: .*expired/],
    [
      "another application's API key",
      ({ world }) => world.vault.set('farm-api-key', world.tts.addApplication('barn').apiKey),
      /^TTS login: .*no right on the application farm/,
    ],
    [
      'a missing right',
      ({ useKey }) => useKey(RIGHTS.filter((right) => right !== 'TRAFFIC_DOWN_WRITE')),
      /^rights: .*TRAFFIC_DOWN_WRITE/,
    ],
    [
      'the cluster as the registry',
      ({ world }) => delete world.config.tts.registryUrl,
      /^registry: .*does not serve/,
      { tts: { separateRegistry: true } },
    ],
    [
      'the wrong cluster',
      ({ world }) => world.tts.updateDevice('farm', 'valve', { onOtherCluster: true }),
      /^cluster: .*is on other-cluster/,
    ],
    ['a wrong clock', (set) => (set.aheadMs = 20 * 60_000), /^clock: .*20 minutes ahead/],
    [
      'no webhook',
      ({ hook }) => Object.assign(hook, { base_url: 'https://127.0.0.1/other', headers: {} }),
      /^webhook: .*no webhook/,
    ],
    ['a paused webhook', ({ hook }) => (hook.paused = true), /^webhook: azure is paused/],
    [
      'a suspended webhook',
      ({ hook }) => (hook.health_status = { unhealthy: { failed_attempts: '9' } }),
      /^webhook: .*suspended.*9/,
    ],
    ['a wrong URL', ({ hook }) => (hook.base_url += 'x'), /^webhook: azure has the wrong URL/],
    [
      'a path on one message type',
      ({ hook }) => (hook.downlink_ack = { path: '/ack' }),
      /^webhook: .*downlink_ack goes to .*\/api\/tts\/ack/,
    ],
    [
      'a field mask',
      ({ hook }) => (hook.field_mask = { paths: ['up'] }),
      /^webhook: .*removes end_device_ids/,
    ],
    [
      'a header that differs',
      ({ hook }) => (hook.headers['X-Webhook-Secret'] = OTHER_KEY),
      /^webhook: .*differs from webhookSecret/,
    ],
    ['no header', ({ hook }) => (hook.headers = {}), /^webhook: .*no header/],
    [
      'a missing message type',
      ({ hook }) => delete hook.downlink_failed,
      /^webhook: .*lacks the message types downlink_failed$/,
    ],
    [
      'two webhooks',
      ({ world, hook, app }) =>
        world.tts.setWebhook('farm', { id: 'again', url: hook.base_url, secret: app.secret }),
      /^webhook: .*both deliver/,
    ],
    ['a function key that TTS drops', legacy, /^webhook: .*without a function key/],
    ['an app with another secret', ({ app }) => (app.secret = 'older'), /^app: .*refuses the webhook secret/],
    [
      'an app without its configuration',
      ({ app }) => (app.health = 'misconfigured'),
      /^app: .*cannot use its configuration/,
    ],
    [
      'no formatter for a method',
      ({ world, application }) => {
        world.tts.updateDevice('farm', 'valve', { formatter: 'none' });
        application.commands = { methods: { open: { port: 1, payload: { on: true } } } };
      },
      /^formatters: valve has no downlink formatter/,
    ],
    [
      'a wrong group key',
      ({ world }) => world.vault.set('farm-group-key', OTHER_KEY),
      /^DPS: .*refuses the group key/,
    ],
    [
      'a wrong ID scope',
      ({ application }) => (application.dps.idScope = '0ne00000999'),
      /^DPS: .*0ne00000999/,
    ],
    [
      'no enrolment group',
      ({ world, application }) =>
        (application.dps.serviceConnectionString = world.dps.serviceConnectionString),
      /^DPS: .*no enrolment group farm/,
    ],
    ['a Basic hub', () => undefined, /^hub tier: .*Basic/, { hub: { tier: 'B1' } }],
    [
      'a policy without DeviceConnect',
      ({ world, usePolicy }) => {
        world.hub.access.addPolicy('custom', ['RegistryRead', 'RegistryWrite', 'ServiceConnect']);
        world.hub.devices.add('valve');
        usePolicy('custom');
      },
      /^hub policy: the policy custom lacks DeviceConnect/,
      hub,
    ],
    [
      'a rotated policy key',
      ({ world }) => world.hub.rotatePolicyKey('iothubowner'),
      /^hub policy: .*key is wrong/,
      hub,
    ],
    ['a storage outage', ({ world }) => (world.storage.faults.outage = 'reset'), /^storage: Azure Storage/],
    [
      'a missing consumer group',
      ({ world }) => (world.config.hubEvents = { consumerGroup: 'nope' }),
      /^hubEvents: the consumer group nope/,
    ],
    [
      'a wrong MQTT tenant',
      ({ application, world }) =>
        Object.assign(application, { source: 'mqtt', tts: { ...world.config.tts, tenant: 'nope' } }),
      /^tts MQTT: /,
    ],
  ].map(([name, plant, named, options]) => ({ name, plant, named, options })),
)('it names $name', async ({ plant, named, options }) => {
  const set = await farm(options);
  plant(set);
  const findings = await set.doctor();
  const failures = findings.filter(({ status }) => status === 'failed');
  expect(failures.length).toBeGreaterThan(0);
  expect(failures.filter((each) => !named.test(lineOf(each)) || !each.fix)).toEqual([]);
  const { vault, hub, dps } = set.world;
  const secrets = [
    vault.get('farm-api-key'),
    vault.get('farm-webhook'),
    hub.access.policy('iothubowner').key,
  ];
  for (const secret of [...secrets, dps.groupKey, dps.serviceKey, OTHER_KEY, 'FUNCTIONKEY']) {
    expect(JSON.stringify(findings)).not.toContain(secret);
  }
});

test("an older connector's webhook passes with its function key, and no webhook secret", async () => {
  const set = await farm();
  legacy(set);
  set.application.webhookSecret = 'keyvault:not-yet';
  for (const type of MESSAGE_TYPES) set.hook[type] = { path: '/Uplink' };
  set.hook.headers = { 'X-Functions-Key': 'FUNCTIONKEY' };
  const findings = await set.doctor({ appUrl: set.appUrl });
  expect(findings.filter(({ status }) => status !== 'ok')).toMatchObject([
    { link: 'webhookSecret', status: 'warning' },
    { link: 'status', status: 'unchecked' },
  ]);
});

test('--application names an id that is not there, but does not hide a file that cannot be read', async () => {
  const { world } = await farm();
  const { stderr } = await world.cli(['doctor', '--application', 'barn']);
  expect(stderr).toContain('the configuration has no application barn');
  const { stdout } = await world.cli(['doctor', '--application', 'farm', '--config', 'missing.json']);
  expect(stdout).toMatch(/FAILED +configuration: .*missing.json: does not exist/);
});

test('an app that has only just been given its secret passes', async () => {
  const { app, doctor } = await farm();
  const secrets = ['not yet', app.secret];
  Object.defineProperty(app, 'secret', { get: () => secrets.shift() });
  expect(having('failed', await doctor())).toEqual([]);
});

test('a failed link skips only what depends on it', async () => {
  const { world, doctor } = await farm();
  world.tts.faults.outage = 'error';
  const findings = await doctor();
  const skipped = findings.filter(({ status }) => status === 'skipped').map(({ link }) => link);
  expect(skipped).toEqual(['TTS login', 'clock', 'rights', 'cluster', 'formatters', 'catch-up', 'webhook']);
  expect(findings.find(({ link }) => link === 'DPS').status).toBe('ok');
});

test('a check that lacks an optional right says so, and is no failure', async () => {
  const { world, useKey, usePolicy, doctor, appUrl } = await farm(hub);
  world.config.catchUp = { enabled: false };
  useKey(['INFO', 'DEVICES_READ', 'TRAFFIC_DOWN_WRITE']);
  usePolicy('device');
  world.hub.devices.add('valve');
  const findings = await doctor({ appUrl, probe: { wait: sleep } });
  expect(having('failed', findings)).toEqual([]);
  expect(having('unchecked', findings)).toEqual(
    [
      /^formatters.*SETTINGS_BASIC/,
      /^webhook.*TRAFFIC_READ/,
      /^hub tier.*ServiceConnect/,
      /^probe.*RegistryWrite/,
      /^status/,
    ].map((line) => expect.stringMatching(line)),
  );
});

test("it warns of what is given up without a registry or TLS, and names a key's id as the wrong key", async () => {
  const { world, doctor } = await farm({ destination: 'hub' });
  world.addApplication('barn', { apiKey: undefined, commands: { mode: 'off' } });
  // With its key missing, nothing calls this address.
  world.addApplication('shed', { apiKey: 'keyvault:absent', tts: { url: 'http://tts.internal' } });
  world.vault.set('farm-api-key', world.vault.get('farm-api-key').split('.')[1]);
  const findings = await doctor();
  expect(having('warning', findings)).toEqual([
    expect.stringMatching(/^trust: no registry confirms its devices/),
    expect.stringMatching(/^trust: tts.url is not encrypted/),
  ]);
  expect(having('failed', findings)).toEqual([
    expect.stringMatching(/^TTS login: TTS refuses applications.farm.apiKey/),
    expect.stringMatching(/^apiKey: /),
  ]);
});

describe('the probe', () => {
  async function probing(options, during = () => undefined) {
    const { world, application, doctor } = await farm(options);
    const service = { serviceConnectionString: 'keyvault:service', enrollmentGroupId: 'sandbox' };
    world.vault.set('service', world.dps.serviceConnectionString);
    if (application.dps) Object.assign(application.dps, service);
    const wait = async (delayMs) => {
      await during(world, delayMs);
      await sleep(100);
      // Jumping in the short waits would bring the hub's own deadlines nearer on a slow machine.
      if (delayMs > 1000) world.clock.advance(delayMs);
    };
    const findings = (await doctor({ probe: { wait } })).filter(({ link }) => link.startsWith('probe '));
    expect([world.hub.devices.size, world.dps.states.size]).toEqual([0, 0]);
    return findings;
  }

  const BEHAVIOURS = [
    ['unknownDevice', '401', { unknownDevice: 404 }, '404'],
    ['disabledDevice', '403', { disabledDevice: 401 }, '401'],
    ['amqpLockTokenOverHttps', 'refused', { amqpLockTokenWorksOverHttps: true }, 'works'],
    ['requeueOnLinkLoss', 'at once', { requeueOnLinkLoss: 'afterLock' }, 'after the lock'],
    ['httpsLockElsewhere', 'works', {}, 'works'],
    ['httpsSendBesideAmqp', 'harmless', { httpsSendDisturbsAmqp: true }, 'drops the link'],
    ['deviceFailure', 'that device alone', { deviceFailure: 'close' }, 'closes the connection'],
    ['sequenceNumbers', 'consecutive', { sequenceNumberStep: 3 }, 'with gaps'],
    ['hubLifetimeSeconds', 'not shown', { amqpTellsDefaultExpiry: true }, '3600'],
    ['lockTokenOnRedelivery', 'new', { lockTokenOnRedelivery: 'same' }, 'same'],
    ['deliveryCount', 'rises', { deliveryCountStaysZero: true }, 'stays'],
    ['lateSettle', 'refused', { lateSettle: 'honoured' }, 'honoured'],
    ['expiryWhileLocked', 'ends the message', { expiresWhileLocked: false }, 'waits for the lock'],
  ];
  const observed = (findings) => findings.slice(0, -1).map(({ message }) => message);

  test('reports each behaviour one way, through DPS', async () => {
    expect(observed(await probing({}))).toEqual(BEHAVIOURS.map(([name, value]) => `${name}: ${value}`));
  });

  test('reports each behaviour the other way, straight to the hub', async () => {
    const unverified = Object.assign({}, ...BEHAVIOURS.map(([, , setting]) => setting));
    const findings = await probing({ ...hub, hub: { unverified } });
    expect(observed(findings)).toEqual(BEHAVIOURS.map(([name, , , value]) => `${name}: ${value}`));
    expect(having('warning', findings)).toHaveLength(4);
    expect(JSON.stringify(findings)).toContain('set commands.hubLifetimeSeconds to 3600');
  });

  test('reports the refusals that would hide another behaviour', async () => {
    const findings = await probing({
      ...hub,
      hub: { unverified: { httpsLockWorksElsewhere: false } },
    });
    expect(observed(findings).filter((line) => /^httpsLock/.test(line))).toEqual([
      'httpsLockElsewhere: refused',
    ]);
    expect(having('warning', findings)).toEqual(
      ['httpsLockElsewhere', 'hubLifetimeSeconds: not shown'].map((text) => expect.stringContaining(text)),
    );
  });

  test('cleans up after a failure', async () => {
    const findings = await probing({}, (world) => {
      expect(world.hub.devices.size).toBeGreaterThan(0);
      throw new Error('interrupted');
    });
    expect(having('failed', findings)).toContain('probe locks: interrupted');
    expect(findings.at(-1)).toMatchObject({ link: 'probe clean-up', status: 'ok' });
  });
});
