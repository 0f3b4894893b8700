// An application of more than a page of devices. Small slices make the sync work as it does for a million.
const { BlobServiceClient } = require('@azure/storage-blob');
const { TtsError } = require('../../../dist/sandbox/tts/errors');
const { costOf } = require('../../support/rows');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, OFF, farmsIn, names, problems } = require('./farm');

jest.setTimeout(180_000);

const farm = farmsIn(useWorlds());
const ON = { attributes: { azureintegration: 'true' } };
const SERVED = names(20, 'valve');
const SLICED = 300;
const DAY_MS = 24 * 60 * MINUTE_MS;

/** Twenty devices are served, and a thousand more are not. */
async function large(sliceSize, settings) {
  const devices = Object.fromEntries([...names(1000).map((id) => [id, {}]), ...SERVED.map((id) => [id, ON])]);
  const own = { destination: 'hub', enabledByDefault: false, onRemoved: 'delete', commands: { mode: 'off' } };
  const world = await farm({ ...own, ...settings }, devices);
  world.later = (how) => {
    world.clock.advance(5 * MINUTE_MS);
    return world.sync({ sliceSize, ...how });
  };
  /** A pass, and how many pages of the whole registry it has read. */
  world.counted = async (how) => {
    const before = world.tts.requests.listDevices;
    const { result, rows } = await costOf(world.storage, () => world.later(how));
    return { ...result, rows, pages: world.tts.requests.listDevices - before };
  };
  return world;
}

async function synced(sliceSize, settings) {
  const world = await large(sliceSize, settings);
  expect(await world.later()).toMatchObject({
    listed: 1020,
    enabled: 20,
    provisioned: 20,
    pending: 0,
    problems: [],
  });
  // An instance that has written records reads the log of those changes by itself.
  await world.connector.stop();
  world.clock.advance(MINUTE_MS);
  await world.restart();
  return world;
}

/** Ends the pass when TTS has answered that call `count` times. */
function endedAfter({ tts }, route, count) {
  const ending = new AbortController();
  let answered = 0;
  tts.faults.beforeAnswer = (name) => name === route && ++answered === count && ending.abort();
  return { signal: ending.signal };
}

describe.each([
  ['in memory', undefined],
  ['in slices', SLICED],
])('%s', (_, sliceSize) => {
  test('a pass reads what has changed, and a day later everything', async () => {
    const world = await synced(sliceSize);
    const { tts } = world;
    expect(await world.counted()).toMatchObject({
      pages: 0,
      rows: 0,
      listed: 1020,
      enabled: 20,
      problems: [],
    });

    tts.addDevice('farm', 'new', ON);
    tts.updateDevice('farm', 'dev-1001', ON);
    tts.updateDevice('farm', 'valve-1000', OFF);
    tts.updateDevice('farm', 'valve-1001', { attributes: { ...ON.attributes, dtdlmodelid: 'typo' } });
    const changed = await world.counted();
    expect(changed).toMatchObject({
      pages: 0,
      listed: 1021,
      enabled: 21,
      added: 1,
      provisioned: 2,
      cleanedUp: 1,
    });
    expect(changed.rows).toBeLessThan(40);
    expect(world.inHub()).toEqual(['dev-1001', 'new', ...SERVED.slice(1)]);
    const warnings = [{ device: 'valve-1001' }];
    expect(await world.counted()).toMatchObject({ pages: 0, enabled: 21, provisioned: 0, warnings });

    world.clock.advance(DAY_MS);
    const daily = await world.counted();
    expect(daily).toMatchObject({ pages: 2, enabled: 21, added: 0, pending: 0, warnings });
    expect(daily.fullPassAtMs).toBeGreaterThanOrEqual(daily.startedAtMs);
    expect((await world.counted({ full: true })).pages).toBe(2);
    expect((await world.counted()).pages).toBe(0);
  });

  test('a deletion is found, also where a creation leaves the total as it was', async () => {
    const world = await synced(sliceSize);
    world.clock.advance(MINUTE_MS);
    world.tts.removeDevice('farm', 'valve-1000');
    world.tts.addDevice('farm', 'new', ON);
    expect(await world.later()).toMatchObject({
      listed: 1020,
      enabled: 20,
      removed: 1,
      cleanedUp: 1,
      added: 1,
    });
    expect(world.inHub()).toEqual(['new', ...SERVED.slice(1)]);
    expect((await world.counted()).pages).toBe(0);
  });

  test('a mass removal is judged over the whole fleet, in each pass until it is allowed', async () => {
    const world = await synced(sliceSize);
    for (const id of SERVED.slice(0, 3)) world.tts.removeDevice('farm', id);
    for (const id of SERVED.slice(3, 5)) world.tts.updateDevice('farm', id, OFF);
    const message = expect.stringMatching(/^5 of 20 devices/);
    for (const pages of [2, 0])
      expect(await world.counted()).toMatchObject({ pages, held: 5, removed: 0, problems: [{ message }] });
    expect(world.inHub()).toEqual(SERVED);
    expect(await world.later({ allowMassRemoval: true })).toMatchObject({
      removed: 3,
      cleanedUp: 5,
      enabled: 15,
    });
    expect(world.inHub()).toEqual(SERVED.slice(5));
  });

  test('other settings, or attributes of the application, reach the devices that have not changed', async () => {
    const world = await synced(sliceSize);
    world.tts.updateApplication('farm', { attributes: { dtdlmodelid: 'dtmi:app;1' } });
    expect(await world.later()).toMatchObject({ provisioned: 20, problems: [] });
    world.farm.deviceId = '{application}-{device}';
    await world.restart();
    expect(await world.later()).toMatchObject({ provisioned: 20, problems: [] });
    expect(world.inHub()).toContain('farm-valve-1019');
  });
});

test('what a message or the hub has done to a record is followed up without a full sync', async () => {
  const world = await synced(SLICED);
  const end_device_ids = { device_id: 'valve-1000', application_ids: { application_id: 'farm' } };
  world.clock.advance(MINUTE_MS);
  const received_at = new Date(world.clock.now()).toISOString();
  const forged = { end_device_ids, received_at, uplink_message: { f_port: 1, frm_payload: 'AQ==', ...OFF } };
  // A registry that answers would overrule the message at once.
  world.tts.faults.registryOutage = true;
  expect((await world.post(world.connector.url, forged, world.webhookSecrets.get('farm'))).body.result).toBe(
    'skipped',
  );
  world.tts.faults.registryOutage = false;
  world.hub.devices.remove('valve-1001');
  await world.connector.directory.update({ application: 'farm', device: 'valve-1001' }, (record) => ({
    ...record,
    assignment: undefined,
  }));
  expect(await world.counted()).toMatchObject({ pages: 0, provisioned: 1, cleanedUp: 0, problems: [] });
  expect(world.inHub()).toEqual(SERVED);
  expect(await world.serves('valve-1000')).toBe(true);
});

test('a failing device is reported and tried again, and changes outlast an outage', async () => {
  const world = await synced(SLICED);
  world.tts.addDevice('farm', 'new', ON);
  world.tts.faults.registryOutage = true;
  expect(problems(await world.later())).toContainEqual([undefined, 'tts_no_answer']);
  world.tts.faults.registryOutage = false;
  world.hub.faults.outage = 'reset';
  for (let pass = 0; pass < 2; pass++)
    expect(problems(await world.later())).toEqual([['new', 'hub_unreachable']]);
  world.hub.faults.outage = false;
  expect(await world.counted()).toMatchObject({ pages: 0, provisioned: 1, problems: [] });
});

test('a full sync goes on in other instances, and removes nothing before it has seen everything', async () => {
  const world = await synced(SLICED);
  const gone = SERVED.slice(0, 4);
  for (const id of gone) world.tts.removeDevice('farm', id);
  const listing = await world.counted(endedAfter(world, 'listDevices', 1));
  expect(listing).toMatchObject({ pages: 1, removed: 0, pending: 1016, problems: [] });

  // The stored page now has old facts of this device, and lacks that one.
  world.clock.advance(MINUTE_MS);
  world.tts.updateDevice('farm', 'dev-1500', ON);
  world.tts.addDevice('farm', 'aaa-new', ON);
  const reports = [];
  while (reports.at(-1)?.pending !== 0 && reports.length < 10) {
    await world.restart();
    const ending = new AbortController();
    // The parts of a slice are deleted once it has been compared.
    world.storage.watch = ({ method, path }) =>
      method === 'DELETE' && /listing-/.test(path) && ending.abort();
    const sliceEnds = reports.length < 3 ? { signal: ending.signal } : {};
    reports.push(await world.later(sliceEnds));
  }
  expect(reports.map(({ removed }) => removed)).toEqual([0, 0, 0, 4]);
  expect(reports.flatMap(problems)).toEqual([]);
  expect(world.tts.requests.listDevices).toBe(4);
  expect(reports.at(-1)).toMatchObject({ listed: 1017, enabled: 18 });
  expect(world.inHub()).toEqual(['aaa-new', 'dev-1500', ...SERVED.slice(4)]);
  const container = BlobServiceClient.fromConnectionString(world.storage.connectionString).getContainerClient(
    'ttn-azure-sync',
  );
  const left = [];
  for await (const { name } of container.listBlobsFlat()) left.push(name);
  expect(left).toEqual(['farm/progress']);
});

test('a device that a shifting listing hides is not removed', async () => {
  const world = await synced(SLICED);
  world.tts.faults.betweenPages = () => {
    world.tts.faults.betweenPages = undefined;
    world.tts.removeDevice('farm', 'dev-1000');
  };
  expect(await world.later({ full: true })).toMatchObject({ removed: 0, enabled: 20, problems: [] });
  expect(await world.later()).toMatchObject({ removed: 1, enabled: 20, problems: [] });
  expect(world.inHub()).toEqual(SERVED);
});

test.each([
  ['while a script is still deleting', 'betweenPages'],
  ['while the listing fails', 'beforeCall'],
])('a mass removal gets past the guard in no parts %s', async (_, fault) => {
  const world = await synced(SLICED);
  const { tts } = world;
  const fillers = names(1000);
  tts.faults[fault] = (name) => {
    if (name === 'listDevices') throw new TtsError('unavailable');
    if (fault === 'betweenPages') for (const id of fillers.splice(0, 2)) tts.removeDevice('farm', id);
  };
  for (const id of SERVED.slice(0, 3)) tts.updateDevice('farm', id, OFF);
  for (const id of SERVED.slice(3, 6)) {
    tts.removeDevice('farm', id);
    expect(await world.later()).toMatchObject({ removed: 0, cleanedUp: 0 });
  }
  tts.faults[fault] = undefined;
  expect(await world.later()).toMatchObject({ held: 6, removed: 0 });
  expect(world.inHub()).toEqual(SERVED);
});

test('a fleet that grows during each listing still has its deletions followed', async () => {
  const world = await synced(1001);
  world.tts.removeDevice('farm', 'valve-1000');
  world.tts.faults.betweenPages = () => names(3, 'aaa').forEach((id) => world.tts.addDevice('farm', id));
  expect(await world.later()).toMatchObject({ removed: 1, problems: [] });
});

describe('between two steps of a full sync', () => {
  /** With slices of five, even a small fleet is synced in several steps. */
  async function sliced(settings) {
    const world = await farm({ destination: 'hub', commands: { mode: 'off' }, ...settings }, SERVED);
    world.later = (how) => (world.clock.advance(5 * MINUTE_MS), world.sync({ sliceSize: 5, ...how }));
    world.setDefault = (deviceintegrationdefault) =>
      world.tts.updateApplication('farm', { attributes: { deviceintegrationdefault } });
    world.listOnly = () => world.later({ full: true, ...endedAfter(world, 'listDevices', 1) });
    expect(await world.later()).toMatchObject({ provisioned: 20 });
    return world;
  }

  test('nothing is retired, when a default has switched everything off', async () => {
    const world = await sliced({ onRemoved: 'delete' });
    world.config.sync = { maxRemovedPercent: 60 };
    await world.restart();
    world.setDefault('false');
    world.storage.watch = ({ method, path }) => {
      if (method !== 'DELETE' || !/listing-/.test(path)) return;
      world.storage.watch = undefined;
      world.clock.advance(40 * MINUTE_MS);
    };
    expect(await world.later()).toMatchObject({ held: 0, cleanedUp: 0 });
    expect(await world.later()).toMatchObject({ held: 20, cleanedUp: 0 });
    expect(world.inHub()).toEqual(SERVED);
  });

  test("a failed read of the application's attributes loses no change to them", async () => {
    const world = await sliced();
    world.setDefault('false');
    expect((await world.later()).enabled).toBe(0);
    world.tts.updateApplication('farm', { attributes: {} });
    await world.listOnly();
    world.tts.faults.beforeCall = (name) => {
      if (name === 'getApplication') throw new TtsError('unavailable');
    };
    expect(await world.later()).toMatchObject({ enabled: 20, pending: 0 });
  });

  test('a change that the listing has caught, and that is undone, stays undone', async () => {
    const world = await sliced();
    world.tts.faults.beforeCall = (name) =>
      name === 'listDevices' && world.tts.updateDevice('farm', SERVED[0], OFF);
    await world.listOnly();
    world.tts.faults.beforeCall = undefined;
    world.tts.updateDevice('farm', SERVED[0], { attributes: {} });
    expect(await world.later()).toMatchObject({ enabled: 20, pending: 0 });
    expect(await world.serves(SERVED[0])).toBe(true);
  });

  test('edited devices keep their newer facts, at no call to TTS for each', async () => {
    const world = await sliced();
    await world.listOnly();
    for (const id of SERVED.slice(0, 4)) world.tts.updateDevice('farm', id, OFF);
    expect(await world.later()).toMatchObject({ enabled: 16, pending: 0 });
    expect(world.tts.requests.getDevice).toBe(0);
  });
});

test('a deletion waits for its full sync until the last one is a second a hundred devices ago', async () => {
  const world = await synced(SLICED);
  world.tts.removeDevice('farm', 'valve-1000');
  const { fullPassAtMs } = await world.later({ full: true });
  world.tts.removeDevice('farm', 'valve-1001');
  world.clock.advance(fullPassAtMs - world.clock.now());
  expect(await world.sync({ sliceSize: SLICED })).toMatchObject({ removed: 0, pending: 1018 });
  expect(await world.later()).toMatchObject({ removed: 1, pending: 0 });
});

test('a stack without the filter gets a full sync each time', async () => {
  const world = await synced(SLICED);
  world.tts.faults.beforeCall = (name) => {
    if (name === 'filterDevices') throw new TtsError('no_route');
  };
  world.tts.addDevice('farm', 'new', ON);
  world.tts.removeDevice('farm', 'valve-1000');
  expect(await world.counted()).toMatchObject({ pages: 2, provisioned: 1, removed: 1, problems: [] });
});

test('without a registry, the devices that messages have made are provisioned and counted', async () => {
  const world = await farm({ destination: 'hub', apiKey: undefined, commands: { mode: 'off' } }, SERVED);
  await world.restart();
  for (const id of SERVED.slice(1)) await world.serves(id);
  expect(await world.sync({ sliceSize: 5 })).toMatchObject({ listed: 19, enabled: 19, problems: [] });
  await world.serves(SERVED[0]);
  expect(await world.sync({ sliceSize: 5 })).toMatchObject({ listed: 20, enabled: 20, problems: [] });
  expect((await costOf(world.storage, () => world.sync({ sliceSize: 5 }))).rows).toBeLessThan(5);
});
