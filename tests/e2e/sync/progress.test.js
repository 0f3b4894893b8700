// What the sync keeps from one pass to the next, and what it does without.
const { SyncReports } = require('../../../dist/shared/features/devices/sync-report');
const { Blobs } = require('../../../dist/shared/systems/storage/blobs');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, OFF, farmsIn, names, problems } = require('./farm');
// As the second release stored them: a held removal, a full sync that has just listed, and a flag of each kind.
const released = require('./format-2-sync.json');

const farm = farmsIn(useWorlds());
const VALVES = names(8, 'valve');

async function synced(sliceSize, settings) {
  const devices = { ...Object.fromEntries(VALVES.map((id) => [id, {}])), idle: OFF };
  const world = await farm(
    { destination: 'hub', onRemoved: 'delete', commands: { mode: 'off' }, ...settings },
    devices,
  );
  world.later = (how) => (world.clock.advance(5 * MINUTE_MS), world.sync({ sliceSize, ...how }));
  expect(await world.later()).toMatchObject({ provisioned: 8, problems: [] });
  world.blobs = new Blobs(world.connector.account.container('ttn-azure-sync'));
  return world;
}

test('the progress, listing, flags and report of the second release are taken up where it stopped', async () => {
  const world = await synced(4);
  const { connector, tts, blobs, clock } = world;
  for (const id of ['idle', ...VALVES.slice(0, 3)]) tts.removeDevice('farm', id);
  const changes = { ghost: {}, [VALVES[3]]: OFF, [VALVES[4]]: { assignment: undefined } };
  // Written as the sync writes, so that the only flags are the stored ones.
  for (const [device, change] of Object.entries(changes))
    await connector.store.update({ application: 'farm', device }, (record) => ({ ...record, ...change }), {});

  clock.advance(15 * MINUTE_MS);
  const shiftMs = clock.now() - released.atMs;
  const { settings } = JSON.parse(await blobs.get('farm/progress')).value;
  // The digest of the settings covers the simulators' ports.
  const moved = (text) =>
    text.replace(/(?<=Ms":)\d+/g, (atMs) => Number(atMs) + shiftMs).replace(/[0-9a-f]{64}/, settings);
  for (const [name, text] of Object.entries(released.blobs)) await blobs.put(name, moved(text));
  for (const row of released.rows)
    await connector.account.table('ttnazurestate')((client) =>
      client.upsertEntity({ ...row, json0: moved(row.json0) }),
    );

  expect(await new SyncReports(connector.account).all()).toMatchObject([{ listed: 5, held: 3, pending: 8 }]);
  expect(await connector.store.flags.of('farm', 10)).toMatchObject([
    { device: 'ghost', kind: 'created' },
    { device: VALVES[4], kind: 'needsProvisioning' },
    { device: VALVES[3], kind: 'updated' },
  ]);
  const { listDevices } = tts.requests;
  expect(await world.later()).toMatchObject({ enabled: 5, provisioned: 1, removed: 1, held: 3 });
  expect(JSON.parse(await blobs.get('farm/progress')).value.backlog).toContainEqual(['idle', 'stray']);
  expect(await world.later({ allowMassRemoval: true })).toMatchObject({
    removed: 4,
    cleanedUp: 3,
    pending: 0,
    problems: [],
  });
  expect(world.inHub()).toEqual(VALVES.slice(3));
  expect(await connector.store.flags.of('farm', 10)).toEqual([]);
  expect(tts.requests.listDevices).toBe(listDevices);
});

test('an application that fits in one page and one slice drops its progress, and costs two calls to TTS', async () => {
  const world = await synced(4);
  expect(await world.blobs.get('farm/progress')).toBeDefined();
  world.tts.removeDevice('farm', VALVES[0]);
  expect(await world.later({ sliceSize: undefined })).toMatchObject({ listed: 8, removed: 1, pending: 0 });
  expect(await world.blobs.get('farm/progress')).toBeUndefined();
  const { total } = world.tts.requests;
  expect(await world.later({ sliceSize: undefined })).toMatchObject({ listed: 8, enabled: 7, pending: 0 });
  expect(world.tts.requests.total - total).toBe(2);
});

test("a small application's records follow the registry while its hub's secret is unusable", async () => {
  const world = await synced(undefined, { onRemoved: 'keep' });
  world.vault.set('bad-hub', 'not a connection string');
  world.farm.hub.connectionString = 'keyvault:bad-hub';
  await world.restart();
  world.tts.removeDevice('farm', VALVES[0]);
  world.tts.addDevice('farm', 'new');
  const report = await world.later();
  expect(report).toMatchObject({ added: 1, removed: 1, provisioned: 0 });
  expect(problems(report)).toEqual([[undefined, 'secret_malformed']]);
});

test.each([undefined, 4])(
  'devices that are off over a typing error hold back no removal (slices of %s)',
  async (sliceSize) => {
    const world = await synced(sliceSize);
    for (const id of VALVES.slice(0, 3))
      world.tts.updateDevice('farm', id, { attributes: { ...OFF.attributes, dtdlmodelid: 'typo' } });
    world.tts.removeDevice('farm', VALVES[3]);
    expect(await world.later()).toMatchObject({ held: 0, removed: 1, cleanedUp: 1, problems: [] });
    expect(world.inHub()).toEqual(VALVES.filter((id) => id !== VALVES[3]));

    for (const id of VALVES.slice(0, 3)) world.tts.updateDevice('farm', id, OFF);
    expect(await world.later()).toMatchObject({ held: 3, cleanedUp: 0 });
  },
);
