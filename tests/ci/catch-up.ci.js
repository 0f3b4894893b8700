// What a pass asks of TTS and of the hub.
const { sleep, until } = require('../support/wait');
const { useWorlds } = require('../support/world');
const { HOUR_MS, MINUTE_MS, farmsIn, meters, upTo } = require('../e2e/catch-up/farm');

const farm = farmsIn(useWorlds());
const devices = meters(12);
const times = (count, ids) => upTo(count).flatMap(() => ids);

test('a quiet pass asks for counts alone, and then only a device whose count differs is read', async () => {
  const { tts, speak, miss, pass } = await farm({ devices });
  await Promise.all(devices.map((id) => speak(id)));
  const before = tts.requests.countStored;
  await pass();
  expect(tts.requests).toMatchObject({ countStored: before + 2, readStored: 0 });
  await Promise.all(devices.map((id) => speak(id)));
  await miss(['meter-5']);
  await pass();
  expect(tts.requests.storedUplinks).toBe(2);
});

test('a short outage of many devices does not make it read the hours around it', async () => {
  const { world, tts, speak, miss, pass, arrived } = await farm({
    devices,
    options: { hub: { tier: 'S3' } },
  });
  for (const round of upTo(100)) {
    await (round === 60 ? miss(devices) : Promise.all(devices.map((id) => speak(id))));
    world.clock.advance(10_000);
  }
  expect(await pass()).toMatchObject({ stored: 1200, missed: 12 });
  expect(tts.requests.storedUplinks).toBeLessThan(600);
  expect(arrived()).toEqual(upTo(1200));
});

test.each([
  [{ pageSize: 7 }, 1],
  [{ pageSize: 7, inclusiveBounds: true }, 2],
  [{ pageSize: 7, continuationTokens: false }, 2],
  [{ pageSize: 3, continuationTokens: false, inclusiveBounds: true }, 1],
])('each uplink is sent once from pages like %j, with %i copies stored', async (storage, copies) => {
  const { tts, speak, miss, pass, arrived } = await farm({ devices });
  Object.assign(tts.options.storage, storage);
  if (copies === 2) tts.addPackage('farm', 'storage-integration', 101);
  await miss(times(2, devices));
  await speak();
  await pass();
  await miss(times(10, ['meter-1']));
  await pass();
  expect(arrived()).toEqual(upTo(35));
});

test.each([false, true])(
  'an uplink at the very edge of two passes is sent once (bounds inclusive: %s)',
  async (inclusiveBounds) => {
    const { world, tts, miss, pass, arrived } = await farm();
    Object.assign(tts.options.storage, { inclusiveBounds, batchDelayMs: 0 });
    const { reachedMs } = await pass();
    const edge = new Date(reachedMs).toISOString();
    for (const receivedAt of [edge, edge.replace('Z', '000001Z')]) await miss(['soil'], { receivedAt });
    world.clock.advance(MINUTE_MS);
    await pass();
    await pass();
    expect(arrived()).toEqual([1, 2]);
  },
);

test('a stream that breaks off under status 200 is named, and the next pass goes on', async () => {
  const { tts, miss, pass, arrived, findings } = await farm({ devices });
  await miss(times(2, devices));
  tts.faults.breakNextStreams = 1;
  expect((await pass()).problem.message).toMatch(/broke off/);
  expect(await findings()).toMatchObject({ level: 'warning' });
  expect((await pass()).problem).toBeUndefined();
  expect(arrived()).toEqual(upTo(24));
});

test('a pass that runs out of time is finished by the next, which sends nothing again', async () => {
  const { world, tts, miss, pass, arrived } = await farm({ devices, tuning: { sendsPerSecond: 50 } });
  tts.options.storage.pageSize = 12;
  for (const ids of upTo(10).map(() => devices)) {
    await miss(ids);
    world.clock.advance(MINUTE_MS);
  }
  const passing = pass();
  await until(() => arrived().length >= 60);
  world.clock.advance(MINUTE_MS);
  const first = await passing;
  expect([first.problem, first.reachedMs < first.toMs, arrived().length < 120]).toEqual([
    undefined,
    true,
    true,
  ]);
  const second = await pass();
  expect([second.fromMs, second.missed < 90]).toEqual([first.reachedMs, true]);
  expect((await pass()).fromMs).toBe(second.reachedMs);
  expect(arrived()).toEqual(upTo(120));
});

test("it keeps to TTS's rate limit, and is not refused", async () => {
  const { tts, miss, pass, arrived } = await farm({ devices });
  tts.options.storage.pageSize = 12;
  await miss(times(3, devices));
  Object.assign(tts.faults, { rateLimitPerMinute: 200, rateLimitBurst: 1 });
  await pass();
  // Each page begins with the last uplink of the one before.
  expect([tts.requests.readStored, arrived()]).toEqual([4, upTo(36)]);
});

test('a throttling hub is waited for, and the retry queue is left to live uplinks', async () => {
  const { hub, connector, miss, pass, arrived } = await farm();
  await miss(times(20, ['soil']));
  hub.faults.throttled = true;
  const before = hub.requests.telemetry;
  const passing = pass();
  await until(() => hub.requests.telemetry > before);
  await sleep(500);
  hub.faults.throttled = false;
  expect(await passing).toMatchObject({ delivered: 20, queued: 0 });
  expect([await connector.jobs.queue.length(), arrived()]).toEqual([0, upTo(20)]);
});

test('it yields the part of the throttle that live uplinks are using', async () => {
  const { world, tts, speak, miss, pass } = await farm({ tuning: { sendsPerSecond: 20 } });
  await miss(times(20, ['soil']));
  world.clock.advance(HOUR_MS);
  // Twenty a second, from ten seconds ago until the pass has measured them.
  const nowMs = world.clock.now();
  tts.options.storage.batchDelayMs = 0;
  for (const step of upTo(240))
    await speak('soil', { receivedAt: new Date(nowMs - 10_000 + step * 50).toISOString() });
  const { delivered } = await pass({ afterMs: 0, forMs: 3000 });
  // What is always left to it is one a second. Alone, it would send seventeen.
  expect(delivered).toBeLessThanOrEqual(4);
  expect((await pass({ afterMs: HOUR_MS })).delivered).toBe(20 - delivered);
});
