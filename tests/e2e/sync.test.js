const { TableServiceClient } = require('@azure/data-tables');
const { BlobServiceClient } = require('@azure/storage-blob');
const { SyncReports } = require('../../dist/shared/features/devices/sync-report');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const MINUTE_MS = 60_000;
const OFF = { attributes: { azureintegration: 'false' } };
const names = (count, prefix = 'dev') =>
  Array.from({ length: count }, (_, index) => `${prefix}-${1000 + index}`);

/** The application `farm`, its devices (a list, or settings by id), and ways to sync and look at them. */
async function farm(settings = {}, devices = [], options = {}) {
  const world = await newWorld(options);
  world.add = (id, { dps, ...rest } = {}, members = []) => {
    const paced = rest.destination ? {} : { dps: { registrationsPerMinute: 60_000, ...dps } };
    const application = world.addApplication(id, { ...rest, ...paced });
    const entries = Array.isArray(members) ? members.map((name) => [name]) : Object.entries(members);
    for (const [device, facts] of entries) world.tts.addDevice(id, device, facts);
    return application;
  };
  world.farm = world.add('farm', settings, devices);
  world.restart = async () => (world.connector = await world.instance());
  world.syncAll = async ({ forMs = 60 * MINUTE_MS, ...rest } = {}) => {
    const connector = world.connector ?? (await world.restart());
    return (await connector.sync()).run({ untilMs: world.clock.now() + forMs, log: connector.log, ...rest });
  };
  world.sync = async (how) => (await world.syncAll(how))[0];
  world.inHub = () =>
    world.hub.devices
      .all()
      .map(({ id }) => id)
      .sort();
  world.azureCalls = () => ({ dps: { ...world.dps.requests }, hub: { ...world.hub.requests } });
  world.serves = async (device) => {
    const before = world.readings(device).length;
    const { status } = await world.tts.uplink('farm', device);
    if (status === 202) await world.drainUntil(world.connector, () => world.readings(device).length > before);
    return world.readings(device).length > before;
  };
  return world;
}

/** Lets the world's time pass quickly until `work` is done. */
async function hurry(world, work, stepMs = 2000) {
  const timer = setInterval(() => world.clock.advance(stepMs), 20);
  return work.finally(() => clearInterval(timer));
}

const problems = (report) => report.problems.map(({ device, code }) => [device, code]);
const models = ({ dps }) =>
  Object.fromEntries(dps.registrations.map((each) => [each.registrationId, each.modelId]));

describe('who is served', () => {
  test('attributes of the device go before those of the application, and those before the configuration', async () => {
    const versionIds = {
      brand_id: 'acme-co',
      model_id: 't1',
      hardware_version: '1',
      firmware_version: '2.0',
      band_id: 'EU_863_870',
    };
    const world = await farm(
      {
        modelId: 'dtmi:conf;1',
        inTts: { attributes: { deviceintegrationdefault: '0', dtdlmodelid: 'dtmi:app;1' } },
      },
      {
        'own-model': { attributes: { azureintegration: 'True', dtdlmodelid: ' dtmi:own;1' } },
        'app-model': { attributes: { azureintegration: ' yes' } },
        'by-default': {},
        typo: { attributes: { azureintegration: 'ture' } },
      },
      { tts: { separateRegistry: true } },
    );
    world.add(
      'barn',
      { modelId: 'dtmi:conf;1', modelIdFromVersionIds: true },
      { plain: {}, known: { versionIds }, off: OFF },
    );
    const connector = await world.restart();
    await connector.maintain(connector.log);

    expect(models(world)).toEqual({
      'own-model': 'dtmi:own;1',
      'app-model': 'dtmi:app;1',
      plain: 'dtmi:conf;1',
      known: 'dtmi:ttnlwstack:brand:acme_co:model:t1:hwversion:hw1:fwversion:fw2_0:band:EU_863_870;1',
    });
    expect(await new SyncReports(connector.account).all()).toMatchObject([
      { application: 'barn', listed: 3, enabled: 2, provisioned: 2, problems: [] },
      { listed: 4, enabled: 2, warnings: [{ device: 'typo', message: expect.stringContaining('"ture"') }] },
    ]);
  });

  test('a typing error or a missing right on the application switches nothing', async () => {
    const inTts = { attributes: { deviceintegrationdefault: 'true', dtdlmodelid: 'dtmi:app;1' } };
    const world = await farm({ enabledByDefault: false, onRemoved: 'delete', inTts }, ['old']);
    await world.sync();
    world.tts.addDevice('farm', 'new');
    world.tts.updateApplication('farm', {
      attributes: { deviceintegrationdefault: 'ture', dtdlmodelid: 'app' },
    });
    const mistyped = await world.sync();
    expect(mistyped).toMatchObject({ enabled: 1, pending: 1, provisioned: 0, cleanedUp: 0 });
    expect(mistyped.warnings).toHaveLength(2);

    world.farm.apiKey = world.tts.addApiKey('farm', ['DEVICES_READ']);
    world.tts.addDevice('farm', 'sure', { attributes: { azureintegration: 'true' } });
    await world.restart();
    const forbidden = await world.sync();
    expect(forbidden).toMatchObject({ enabled: 2, pending: 1, provisioned: 1 });
    expect(forbidden.problems).toEqual([
      { code: 'tts_forbidden', message: expect.stringContaining('RIGHT_APPLICATION_INFO') },
    ]);
    expect(world.inHub()).toEqual(['old', 'sure']);
  });

  test('pages are read within the rate limit of TTS', async () => {
    const world = await farm({}, names(3001));
    world.tts.faults.rateLimitPerMinute = 1;
    expect(await hurry(world, world.sync({ dryRun: true }), 5000)).toMatchObject({
      listed: 3001,
      added: 3001,
      problems: [],
    });
    expect(world.tts.requests.listDevices).toBe(4);

    // The allowance is spent, and this pass learns it from a refusal.
    world.clock.advance(10 * MINUTE_MS);
    await world.sync({ dryRun: true, forMs: 30_000 });
    expect(await hurry(world, world.sync({ dryRun: true }), 5000)).toMatchObject({
      listed: 3001,
      problems: [],
    });
  });

  test('a broker needs records and no provisioning, and a WisGate has no registry', async () => {
    const broker = { url: 'mqtts://127.0.0.1:1' };
    const world = await farm({ destination: 'none', broker }, { one: {}, off: OFF });
    world.config.applications.gate = {
      source: 'wisgate',
      wisgate: broker,
      hub: { connectionString: world.hub.connectionString() },
    };
    const before = world.azureCalls();
    expect(await world.syncAll()).toMatchObject([
      { listed: 2, enabled: 1, added: 2, provisioned: 0, problems: [] },
      { application: 'gate', listed: 0, problems: [] },
    ]);
    expect(world.azureCalls()).toEqual(before);
  });
});

describe('provisioning through DPS', () => {
  test('an unchanged pass calls no Azure service and writes no record; a new model registers again', async () => {
    const world = await farm({}, names(12));
    world.farm.dps.serviceConnectionString = world.dps.serviceConnectionString;
    await world.sync();
    const etags = async () => {
      const found = [];
      for await (const { etag } of world.connector.store.list('farm')) found.push(etag);
      return found;
    };
    const before = { calls: world.azureCalls(), etags: await etags(), storage: world.storage.requests };
    expect(await world.sync()).toMatchObject({ listed: 12, provisioned: 0, added: 0 });
    expect(world.storage.requests - before.storage).toBeLessThan(8);
    expect(world.azureCalls()).toEqual(before.calls);
    expect(await etags()).toEqual(before.etags);

    world.tts.updateDevice('farm', 'dev-1000', { attributes: { dtdlmodelid: 'dtmi:next;2' } });
    world.dps.faults.outage = 'reset';
    expect(problems(await world.sync())).toEqual([['dev-1000', 'dps_unreachable']]);
    expect(await world.serves('dev-1000')).toBe(true);
    world.dps.faults.outage = false;
    expect(await world.sync()).toMatchObject({ provisioned: 1, failed: 0 });
    expect(world.dps.registrations.slice(12)).toMatchObject([
      { registrationId: 'dev-1000', modelId: 'dtmi:next;2' },
    ]);
  });

  test('applications share the rate of their ID scope, and later passes go on where time ran out', async () => {
    const world = await farm({ dps: { registrationsPerMinute: 1 } }, names(3, 'farm'));
    world.add('barn', {}, names(3, 'barn'));
    const first = await world.syncAll({ forMs: 50_000 });
    expect(world.dps.registrations).toHaveLength(1);
    expect(first[0].pending + first[1].pending).toBe(5);

    const pass = world.syncAll({ forMs: 230_000 });
    for (let count = 2; count < 5; count++) {
      await until(() => world.dps.registrations.length === count);
      world.clock.advance(MINUTE_MS);
    }
    for (const { provisioned } of await pass) expect(provisioned).toBeGreaterThan(0);
    expect(world.dps.registrations).toHaveLength(5);
    expect(await world.syncAll()).toMatchObject([{ pending: 0 }, { pending: 0 }]);
    expect(world.dps.registrations).toHaveLength(6);
  });

  test('registrations run side by side, and wait as long as Retry-After says', async () => {
    const world = await farm({}, names(4));
    Object.assign(world.dps.faults, { throttled: true, retryAfterSeconds: 600, latencyMs: 1500 });
    const pass = world.sync();
    await until(async () => {
      let refused = 0;
      for await (const { value } of world.connector?.store.list('farm') ?? []) {
        if (value.registration?.running) return false;
        if (value.problem) refused++;
      }
      return refused > 0;
    });
    await world.live(500_000, { stepMs: 250_000 });
    expect(world.dps.requests.register).toBeLessThanOrEqual(4);
    Object.assign(world.dps.faults, { throttled: false, retryAfterSeconds: undefined });
    await world.live(MINUTE_MS);
    expect(world.dps.registrations).toEqual([]);
    const atOnce = until(() => world.dps.registrations.length - world.dps.states.size > 1);
    world.clock.advance(MINUTE_MS);
    await atOnce;
    expect(await pass).toMatchObject({ provisioned: 4, failed: 0 });
  });

  test('a bad device or application stops no other, and is tried again ever more rarely', async () => {
    const world = await farm(
      { deviceId: '{devEui}' },
      { good: { devEui: '00000000000000A1' }, barred: { devEui: '00000000000000B2' }, abp: { devEui: null } },
    );
    world.add(
      'barn',
      { dps: { groupKey: Buffer.alloc(32, 1).toString('base64'), registrationsPerMinute: 60_000 } },
      ['cow'],
    );
    world.add('shed', { apiKey: 'NNSXS.WRONG.KEY' }, ['saw']);
    world.dps.block('00000000000000b2');
    const [own, barn, shed] = await world.syncAll();
    expect(own).toMatchObject({ provisioned: 1, failed: 2 });
    expect(problems(own)).toEqual([
      ['abp', 'bad_device_id'],
      ['barred', 'device_blocked'],
    ]);
    expect(own.problems[1].message).toContain('blocked or not approved in IoT Central');
    expect(barn.problems[0].message).toContain('the group key does not belong to this ID scope');
    expect(problems(shed)).toEqual([[undefined, 'tts_unauthorized']]);

    delete world.config.applications.barn;
    await world.restart();
    const tries = [];
    for (const minutes of [5, 11, 18, 16, 22]) {
      world.clock.advance(minutes * MINUTE_MS);
      expect((await world.sync()).failed).toBe(2);
      tries.push(world.dps.registrations.length - 2);
    }
    expect(tries).toEqual([0, 1, 2, 2, 3]);
    world.dps.allow('00000000000000b2');
    expect(await world.sync({ retryFailed: true })).toMatchObject({ provisioned: 1, failed: 1 });
  });

  test('a device that the hub has disabled is registered again only once it is enabled', async () => {
    const world = await farm({}, ['valve']);
    await world.sync();
    world.hub.devices.setEnabled('valve', false);
    const problem = {
      code: 'device_disabled',
      message: 'disabled',
      retryable: true,
      atMs: world.clock.now(),
    };
    await world.connector.directory.update({ application: 'farm', device: 'valve' }, (record) => ({
      ...record,
      assignment: undefined,
      problem,
    }));
    for (const [minutes, reads] of [
      [5, 0],
      [15, 1],
      [5, 1],
    ]) {
      world.clock.advance(minutes * MINUTE_MS);
      expect(problems(await world.sync())).toEqual([['valve', 'device_disabled']]);
      expect(world.hub.requests.registry).toBe(reads);
    }
    expect(world.dps.registrations).toHaveLength(1);
    world.hub.devices.setEnabled('valve', true);
    world.clock.advance(30 * MINUTE_MS);
    expect(await world.sync()).toMatchObject({ provisioned: 1, problems: [] });
  });

  test('a missing enrolment group is created with the configured key, and another key is named', async () => {
    const world = await farm({}, names(3));
    const { groupKey, serviceConnectionString } = world.dps;
    world.farm.dps.serviceConnectionString = serviceConnectionString;
    world.dps.groups.clear();
    expect(await world.sync()).toMatchObject({ provisioned: 3, problems: [] });
    expect(world.dps.groups.get('farm').primaryKey).toBe(groupKey);

    const rotated = world.dps.rotateGroupKey();
    world.tts.addDevice('farm', 'late');
    expect(problems(await world.sync())).toEqual([
      [undefined, 'group_key_mismatch'],
      ['late', 'dps_unauthorized'],
    ]);
    expect(world.dps.groupKey).toBe(rotated);
  });

  test('two passes at once register each device once', async () => {
    const world = await farm({}, names(5));
    const other = await world.instance();
    const options = { untilMs: world.clock.now() + 10 * MINUTE_MS, log: other.log };
    const [mine, [theirs]] = await Promise.all([world.sync(), (await other.sync()).run(options)]);
    expect([mine.provisioned, theirs.provisioned].sort()).toEqual([0, 5]);
    expect(world.dps.registrations).toHaveLength(5);
  });
});

describe('provisioning in a hub', () => {
  test('missing devices are created in bulk, within the throttle, and others are left as they are', async () => {
    const world = await farm({ destination: 'hub' }, ['there', ...names(52)], {
      hub: { limits: { registryPerMinute: 50, shapingMs: 0 } },
    });
    const { key } = world.hub.devices.add('there');
    // Someone else has just used this minute's allowance.
    world.hub.meter.reserve('registryPerMinute', 50);
    const pass = world.sync();
    await until(() => world.hub.requests.registry > 0);
    expect(await hurry(world, pass, 500)).toMatchObject({ provisioned: 53, problems: [] });
    expect(world.inHub()).toHaveLength(53);
    expect(world.hub.devices.get('there').key).toBe(key);
    expect(world.hub.requests.registry).toBeLessThan(7);
    const before = world.azureCalls();
    expect(await world.sync()).toMatchObject({ enabled: 53, provisioned: 0, pending: 0, problems: [] });
    expect(world.azureCalls()).toEqual(before);
  });

  test('a policy without registry rights names the missing devices and the right it needs', async () => {
    const world = await farm({ destination: 'hub' }, ['there', 'absent']);
    world.farm.hub.connectionString = world.hub.connectionString('device');
    world.hub.devices.add('there');
    const message = expect.stringMatching(/^absent is missing .* policy device .* RegistryWrite/);
    const named = { failed: 1, problems: [{ device: 'absent', message }] };
    expect(await world.sync()).toMatchObject({ provisioned: 1, ...named });
    const before = world.azureCalls();
    expect(await world.sync()).toMatchObject(named);
    expect(world.azureCalls()).toEqual(before);

    world.farm.hub.connectionString = world.hub.connectionString();
    await world.restart();
    expect(await world.sync()).toMatchObject({ provisioned: 1, problems: [] });
    expect(world.inHub()).toEqual(['absent', 'there']);
  });
});

describe('removal', () => {
  test('a listener follows additions and removals; the identity is kept and its registration cleared', async () => {
    const world = await farm({}, ['gone', 'off']);
    world.farm.dps.serviceConnectionString = world.dps.serviceConnectionString;
    await world.sync();
    await world.listener();
    await until(() => world.hub.listeningCount === 2);
    world.tts.addDevice('farm', 'new');
    world.tts.removeDevice('farm', 'gone');
    world.tts.updateDevice('farm', 'off', OFF);
    expect(await world.sync()).toMatchObject({ added: 1, removed: 1, enabled: 1, problems: [] });
    await hurry(
      world,
      until(() => world.hub.isListening('new') && world.hub.listeningCount === 1),
      500,
    );
    expect(await world.serves('off')).toBe(false);
    expect(world.inHub()).toEqual(['gone', 'new', 'off']);
    expect([...world.dps.states.keys()].sort()).toEqual(['new', 'off']);
  });

  test('disabling is finished by a later pass, and undone on return unless someone else did it', async () => {
    const world = await farm({ onRemoved: 'disable' }, ['ours', 'theirs']);
    await world.sync();
    const { key } = world.hub.devices.get('ours');
    const enabled = () => ['ours', 'theirs'].map((id) => world.hub.devices.get(id).enabled);
    world.hub.devices.setEnabled('theirs', false);
    world.tts.removeDevice('farm', 'ours');
    world.tts.updateDevice('farm', 'theirs', OFF);
    world.hub.faults.outage = 'reset';
    expect(await world.sync()).toMatchObject({ removed: 1, cleanedUp: 0, failed: 2 });
    world.hub.faults.outage = false;
    expect(await world.sync()).toMatchObject({ cleanedUp: 2, failed: 0 });
    expect(enabled()).toEqual([false, false]);
    const before = world.azureCalls();
    await world.sync();
    expect(world.azureCalls()).toEqual(before);

    world.tts.addDevice('farm', 'ours');
    world.tts.updateDevice('farm', 'theirs', { attributes: {} });
    expect(await world.sync()).toMatchObject({ restored: 1, enabled: 2 });
    expect(enabled()).toEqual([true, false]);
    expect(world.hub.devices.get('ours').key).toBe(key);
    expect(await world.serves('ours')).toBe(true);
  });

  test('deleting spares identities that were never served or have changed hands', async () => {
    const world = await farm({ onRemoved: 'delete' }, { plain: {}, moved: {}, never: OFF });
    world.add('barn');
    world.hub.devices.add('never');
    await world.syncAll();
    world.tts.addDevice('barn', 'moved');
    expect(problems((await world.syncAll())[1])).toEqual([['moved', 'identity_collision']]);

    for (const device of ['plain', 'moved', 'never']) world.tts.removeDevice('farm', device);
    world.hub.faults.outage = 'reset';
    await world.syncAll();
    await world.syncAll();
    world.hub.faults.outage = false;
    expect(await world.syncAll()).toMatchObject([
      { cleanedUp: 1, problems: [] },
      { enabled: 1, problems: [] },
    ]);
    expect(world.inHub()).toEqual(['moved', 'never']);

    world.tts.addDevice('farm', 'plain');
    expect(await world.sync()).toMatchObject({ added: 1, provisioned: 1 });
    expect(world.inHub()).toContain('plain');
  });

  test('a failed, partial or shifting listing removes nothing', async () => {
    const world = await farm({ onRemoved: 'delete' }, ['gone', 'zzz-hidden']);
    await world.sync();
    // The fillers stay without records, as the application's default cannot be read. They fill the first page.
    world.tts.updateApplication('farm', { attributes: { deviceintegrationdefault: '?' } });
    const fillers = names(1000);
    for (const device of fillers) world.tts.addDevice('farm', device);
    world.tts.removeDevice('farm', 'gone');
    const { faults } = world.tts;

    faults.registryOutage = true;
    expect(await world.sync()).toMatchObject({ removed: 0, problems: [{ code: 'tts_no_answer' }] });
    Object.assign(faults, { registryOutage: false, betweenPages: () => (faults.registryOutage = true) });
    expect((await world.sync()).removed).toBe(0);
    Object.assign(faults, {
      registryOutage: false,
      betweenPages: () => world.tts.removeDevice('farm', fillers[0]),
    });
    expect((await world.sync()).removed).toBe(0);
    expect(world.inHub()).toEqual(['gone', 'zzz-hidden']);

    // One out and one in: the total holds, and only a read of the device itself shows that it is still there.
    world.tts.addDevice('farm', fillers[0]);
    faults.betweenPages = () => {
      world.tts.removeDevice('farm', fillers[0]);
      world.tts.addDevice('farm', 'zzz-last');
    };
    expect((await world.sync()).removed).toBe(1);
    expect(world.inHub()).toEqual(['zzz-hidden']);
  });

  test.each([
    ['removal', (tts, device) => tts.removeDevice('farm', device), 5],
    ['switch-off', (tts, device) => tts.updateDevice('farm', device, OFF), 2],
  ])('a mass %s is held back until it is allowed', async (_, leave, stillServed) => {
    const world = await farm({ onRemoved: 'delete' }, names(5));
    await world.sync();
    for (const device of names(3)) leave(world.tts, device);
    const message = expect.stringMatching(/^3 of 5 devices .* --allow-mass-removal$/);
    for (let pass = 0; pass < 2; pass++)
      expect(await world.sync()).toMatchObject({ held: 3, removed: 0, problems: [{ message }] });
    expect(world.inHub()).toHaveLength(5);
    const records = await Promise.all(
      names(5).map((device) => world.connector.store.get({ application: 'farm', device })),
    );
    expect(
      records.filter(({ removed, attributes }) => !removed && !attributes.azureintegration),
    ).toHaveLength(stillServed);
    expect(await world.sync({ allowMassRemoval: true })).toMatchObject({ cleanedUp: 3, problems: [] });
    expect(world.inHub()).toEqual(['dev-1003', 'dev-1004']);
  });
});

test('ttn-azure sync: a dry run writes nothing, a terminal gets a bar, and the exit code tells of failures', async () => {
  const world = await farm({}, names(4));
  const before = world.azureCalls();
  const dry = await world.cli(['sync', '--dry-run']);
  expect(dry).toMatchObject({ code: 0, stderr: '' });
  expect(dry.stdout).toContain('farm/dev-1000 would be provisioned\n');
  expect(dry.stdout).toContain('farm: 4 listed, 4 served, 4 would be added, 4 would be provisioned\n');
  expect(world.azureCalls()).toEqual(before);
  const { connectionString } = world.storage;
  const tables = TableServiceClient.fromConnectionString(connectionString, { allowInsecureConnection: true });
  expect((await tables.listTables().next()).done).toBe(true);
  expect((await BlobServiceClient.fromConnectionString(connectionString).listContainers().next()).done).toBe(
    true,
  );

  await world.sync();
  for (const device of names(3)) world.tts.removeDevice('farm', device);
  world.tts.addDevice('farm', 'barred');
  world.dps.block('barred');
  const terminal = { NODE_OPTIONS: '--import=data:text/javascript,process.stderr.isTTY=true' };
  const { code, stdout, stderr } = await world.cli(['sync', '--json', '--allow-mass-removal'], {
    env: terminal,
  });
  expect(stderr).toMatch(/=+ 5\/5 steps/);
  expect(code).toBe(1);
  expect(JSON.parse(stdout).applications).toMatchObject([
    { removed: 3, problems: [{ device: 'barred', code: 'device_blocked' }] },
  ]);
});
