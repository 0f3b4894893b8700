// Only the registry makes a device. A webhook secret alone reaches no other identity.
const { newRecord } = require('../../../dist/shared/features/devices/record');
const { until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, OFF, farmsIn, problems } = require('./farm');

const newWorld = useWorlds();
const farm = farmsIn(newWorld);
const IN_HUB = { destination: 'hub', onRemoved: 'delete', commands: { mode: 'off' } };

const post = (world, device, { application = 'farm', dev_eui, received_at, ...uplink } = {}) => {
  const end_device_ids = { device_id: device, application_ids: { application_id: application }, dev_eui };
  const message = {
    end_device_ids,
    received_at,
    uplink_message: { f_port: 1, frm_payload: 'AQ==', ...uplink },
  };
  return world.post(world.connector.url, message, world.webhookSecrets.get(application));
};
const recordOf = (world, device, application = 'farm') => world.connector.store.get({ application, device });
const drained = (world) =>
  world.drainUntil(
    world.connector,
    async () => (await world.live(5000), (await world.connector.jobs.queue.length()) === 0),
  );
const firstDeadLetter = async (world) => (await world.connector.deadLetters.list().next()).value;

describe('an id that the registry lacks', () => {
  test.each(['boiler-plc', 'Test_Sensor', 'x'])(
    '%s is skipped, leaves no record, and is safe from the sync',
    async (id) => {
      const world = await farm(IN_HUB, ['valve']);
      world.hub.devices.add(id);
      await world.sync();
      expect((await post(world, id)).body).toMatchObject({
        result: 'skipped',
        reason: expect.stringContaining('not in The Things Stack'),
      });
      expect(problems(await world.sync())).toEqual([]);
      expect([await recordOf(world, id), world.hub.telemetry, world.hub.devices.has(id)]).toEqual([
        undefined,
        [],
        true,
      ]);
    },
  );

  test('is not let in while the registry is down, and a real device loses nothing', async () => {
    const world = await farm(IN_HUB, ['valve']);
    world.hub.devices.add('boiler-plc');
    await world.restart();
    world.tts.faults.registryOutage = true;
    expect([
      (await post(world, 'boiler-plc')).status,
      (await world.tts.uplink('farm', 'valve')).status,
    ]).toEqual([202, 202]);
    expect(world.hub.telemetry).toEqual([]);
    world.tts.faults.registryOutage = false;
    await drained(world);
    expect(world.hub.telemetry.map(({ deviceId }) => deviceId)).toEqual(['valve']);
  });

  test('has the record that an earlier release made for it cleared, and Azure left alone', async () => {
    const world = await farm(IN_HUB, ['valve']);
    const { directory, identities } = await world.restart();
    const hub = world.hub.host;
    for (const device of ['boiler-plc', 'chiller-plc', 'Test_Sensor']) {
      const ref = { application: 'farm', device };
      const assignment = { scope: hub, hub, requestedId: device, deviceId: device, atMs: 1 };
      await directory.update(ref, () => ({ ...newRecord(ref), everEnabled: true, assignment }));
      await identities.claim({ ...ref, scope: hub, azureId: device });
      world.hub.devices.add(device);
    }
    for (let passes = 0; passes < 2; passes++) expect(problems(await world.sync())).toEqual([]);
    expect(world.inHub()).toEqual(['Test_Sensor', 'boiler-plc', 'chiller-plc', 'valve']);
    expect(await recordOf(world, 'boiler-plc')).not.toHaveProperty('assignment');
    await post(world, 'boiler-plc');
    expect(world.hub.telemetry).toEqual([]);
  });
});

test("a message's DevEUI does not choose the identity", async () => {
  const world = await farm({ ...IN_HUB, deviceId: '{devEui}' }, { valve: { devEui: '70B3D57ED0000001' } });
  world.hub.devices.add('70b3d57ed00000ff');
  await world.sync();
  await post(world, 'valve', { dev_eui: '70B3D57ED00000FF' });
  await drained(world);
  expect([world.hub.telemetry, (await firstDeadLetter(world)).reason.code]).toEqual([[], 'other_dev_eui']);

  world.tts.removeDevice('farm', 'valve');
  world.tts.addDevice('farm', 'valve', { devEui: '70B3D57ED0000002' });
  world.tts.faults.registryOutage = true;
  expect((await world.tts.uplink('farm', 'valve')).status).toBe(202);
  world.tts.faults.registryOutage = false;
  await drained(world);
  expect(world.hub.telemetry.map(({ deviceId }) => deviceId)).toEqual(['70b3d57ed0000002']);
});

test('a message that switches a device off during a pass does not have its identity deleted', async () => {
  const world = await farm(IN_HUB, ['valve']);
  await world.sync();
  world.tts.updateDevice('farm', 'valve', { attributes: { dtdlmodelid: 'dtmi:valve;1' } });
  world.tts.faults.beforeAnswer = () => (
    (world.tts.faults.beforeAnswer = undefined),
    world.tts.updateDevice('farm', 'valve', OFF),
    post(world, 'valve', OFF)
  );
  await world.sync();
  expect((await recordOf(world, 'valve')).attributes).toEqual(OFF.attributes);
  expect(world.inHub()).toEqual(['valve']);
});

describe('an older message', () => {
  const ON = { attributes: { azureintegration: 'true' } };

  test.each([{}, { apiKey: undefined }])('does not overwrite newer attributes (%j)', async (more) => {
    const world = await farm({ ...IN_HUB, ...more }, { valve: ON });
    await world.restart();
    const at = (seconds) => ({ received_at: new Date(world.clock.now() - seconds * 1000).toISOString() });
    await post(world, 'valve', ON);
    await drained(world);
    world.clock.advance(MINUTE_MS);
    world.tts.updateDevice('farm', 'valve', OFF);
    await post(world, 'valve', { ...OFF, ...at(1) });
    await post(world, 'valve', { ...ON, ...at(30) });
    world.clock.advance(MINUTE_MS);
    await post(world, 'valve', { ...OFF, ...at(1) });
    await post(world, 'valve', { ...ON, ...at(30) });
    expect((await recordOf(world, 'valve')).attributes).toEqual(OFF.attributes);
  });

  test('out of the retry queue changes no record', async () => {
    const world = await farm(IN_HUB, ['valve']);
    await world.sync();
    world.hub.faults.outage = 'error';
    for (const dtdlmodelid of ['dtmi:a;1', 'dtmi:b;1'])
      await post(world, 'valve', { attributes: { dtdlmodelid } });
    world.hub.faults.outage = false;
    const [first] = await world.connector.jobs.queue.take(30);
    await until(() =>
      world
        .live(5000)
        .then(() => world.connector.retrier.run(first.text, world.connector.log))
        .then(() => world.hub.telemetry.length > 0),
    );
    expect((await recordOf(world, 'valve')).attributes).toEqual({ dtdlmodelid: 'dtmi:b;1' });
  });
});

describe('a device that is moved to another application', () => {
  const VALVE = { devEui: '70B3D57ED0000001' };

  async function moved(before = () => undefined, live = IN_HUB) {
    const world = await farm(IN_HUB, { valve: VALVE });
    world.add('live', live);
    await world.sync();
    const { generationId } = world.hub.devices.get('valve');
    await before(world);
    world.tts.removeDevice('farm', 'valve');
    world.tts.addDevice('live', 'valve', VALVE);
    const keptItsIdentity = () => world.hub.devices.get('valve')?.generationId === generationId;
    return { world, keptItsIdentity };
  }

  test('loses no uplink, neither a new one before the sync nor one that was queued', async () => {
    const { world, keptItsIdentity } = await moved(async ({ hub, tts }) => {
      hub.faults.throttled = true;
      expect((await tts.uplink('farm', 'valve')).status).toBe(202);
      hub.faults.throttled = false;
    });
    await world.tts.uplink('live', 'valve');
    await drained(world);
    expect((await post(world, 'valve')).body.result).toBe('skipped');
    for (let passes = 0; passes < 2; passes++) expect((await world.syncAll()).flatMap(problems)).toEqual([]);
    expect(
      world
        .readings()
        .map(({ ApplicationID }) => ApplicationID)
        .sort(),
    ).toEqual(['farm', 'live']);
    expect([await firstDeadLetter(world), keptItsIdentity()]).toEqual([undefined, true]);
  });

  test('keeps its identity while its new application, which uses DPS, cannot be listed', async () => {
    const { world, keptItsIdentity } = await moved(undefined, { commands: { mode: 'off' } });
    const key = world.vault.get('live-api-key');
    world.vault.set('live-api-key', 'NNSXS.WRONG.KEY');
    await world.restart();
    await world.syncAll();
    world.vault.set('live-api-key', key);
    await world.restart();
    for (let passes = 0; passes < 2; passes++) await world.syncAll();
    expect([keptItsIdentity(), world.dps.registrations.length]).toEqual([true, 1]);
  });

  test('keeps its identity when the sync comes first, and can be moved back', async () => {
    const { world, keptItsIdentity } = await moved();
    for (let passes = 0; passes < 2; passes++) await world.syncAll();
    expect([keptItsIdentity(), (await recordOf(world, 'valve', 'live')).assignment.deviceId]).toEqual([
      true,
      'valve',
    ]);
    world.tts.removeDevice('live', 'valve');
    world.tts.addDevice('farm', 'valve');
    expect(await world.serves('valve')).toBe(true);
    expect(
      (await world.connector.identities.ownersOf('valve')).map(({ application }) => application),
    ).toEqual(['farm']);
  });
});

test.each([
  ["a key's id", () => 'WZ5LQ3N7ZJ2H6XKJ4R2PVMYT5BCDEFGHIJKLMNO', 'tts_unauthorized'],
  ['a key without the right', ({ tts }) => tts.addApiKey('farm', ['INFO']), 'tts_forbidden'],
])('%s is named, and holds a new device and a command until it is mended', async (_, keyOf, code) => {
  const world = await farm({ destination: 'hub', commands: { mode: 'poll', minPollSeconds: 0 } }, ['valve']);
  await world.sync();
  const good = world.vault.get('farm-api-key');
  world.vault.set('farm-api-key', keyOf(world));
  const connector = await world.restart();
  world.tts.addDevice('farm', 'fresh');
  world.hub.sendToDevice('valve', { body: 'AQ==', properties: { Port: '5' } });
  expect([
    (await world.tts.uplink('farm', 'fresh')).status,
    (await world.tts.uplink('farm', 'valve')).status,
  ]).toEqual([202, 200]);
  for (const name of ['message_queued', 'push_failed']) {
    const line = await until(() => world.logs.find(({ event }) => event === name));
    expect(line).toMatchObject({ code, message: expect.stringContaining('applications.farm.apiKey') });
  }
  world.vault.set('farm-api-key', good);
  await drained(world);
  await until(() =>
    world
      .live(10_000)
      .then(() => connector.commands.sweep(Infinity))
      .then(() => world.tts.pushes.length === 1),
  );
  expect([world.readings('fresh').length, await firstDeadLetter(world)]).toEqual([1, undefined]);
});
