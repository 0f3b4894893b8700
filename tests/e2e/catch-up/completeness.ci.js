// A span of time is done with only when TTS has no more to say of it.
const { TtsError } = require('../../../dist/sandbox/tts/errors');
const { useWorlds } = require('../../support/world');
const { HOUR_MS, MINUTE_MS, farmsIn, meters, upTo } = require('./farm');

const newWorld = useWorlds();
const farm = farmsIn(newWorld);

/** TTS answers the reads for which `isShort` holds as if it had no rows. */
function lag(tts, isShort) {
  const { retentionMs } = tts.options.storage;
  let reads = 0;
  tts.faults.beforeCall = (name) => {
    tts.options.storage.retentionMs = name === 'readStored' && isShort(++reads) ? 0 : retentionMs;
  };
}

test('a read that is short is named, and made again', async () => {
  const { tts, miss, pass, arrived, findings } = await farm();
  await miss(Array(5).fill('soil'));
  lag(tts, (read) => read === 1);
  expect(await pass({ afterMs: 2 * HOUR_MS })).toMatchObject({ shortfall: { count: 5 } });
  expect((await findings()).details).toContainEqual(
    expect.objectContaining({ code: 'catch_up_short', level: 'warning' }),
  );
  expect((await pass()).problem).toBeUndefined();
  expect(arrived()).toEqual(upTo(5));
});

test('one that stays short holds up no other uplink, and ends as an error', async () => {
  const { tts, miss, pass, arrived, findings } = await farm({ devices: ['soil', 'pump'] });
  await miss(['soil']);
  await miss(['pump']);
  // In the first pass, soil is read and then pump. After it, only soil is.
  lag(tts, (read) => read !== 2);
  await pass();
  expect(arrived()).toEqual([2]);
  for (let passes = 1; passes < 12; passes++) await pass();
  expect((await pass()).problem).toBeUndefined();
  expect((await findings()).details[0]).toMatchObject({
    level: 'error',
    message: expect.stringMatching(/^1 uplink from .* may be lost/),
  });
});

test.each([70 * MINUTE_MS, 20 * HOUR_MS])(
  'an uplink that TTS stores late is found after %i ms down, and a recount that fails',
  async (afterMs) => {
    const { tts, miss, pass, arrived } = await farm();
    tts.options.storage.batchDelayMs = 10 * MINUTE_MS;
    await miss();
    expect(await pass({ afterMs: 6 * MINUTE_MS })).toMatchObject({ missed: 0 });
    tts.faults.beforeCall = (name) => {
      if (name !== 'countStored') return;
      tts.faults.beforeCall = undefined;
      throw new TtsError('unavailable');
    };
    expect(await pass({ afterMs })).toMatchObject({ missed: 0 });
    await pass();
    expect(arrived()).toEqual([1]);
  },
);

test('none is skipped where a continuation token goes by row id', async () => {
  const devices = meters(12);
  const { world, tts, miss, pass, arrived } = await farm({ devices });
  Object.assign(tts.options.storage, { pageSize: 7, continuationTokens: 'rowId' });
  for (let round = 0; round < 5; round++) await miss(devices);
  expect((await pass()).problem).toBeUndefined();
  expect(arrived()).toEqual(upTo(60));

  const url = `${tts.url}/api/v3/as/applications/farm/packages/storage/uplink_message`;
  const headers = { authorization: `Bearer ${world.vault.get('farm-api-key')}` };
  const byToken = new Set();
  for (let [query, pages] = ['order=received_at', 0]; query && pages < 30; pages++) {
    const answer = await fetch(`${url}?${query}`, { headers });
    for (const [, n] of (await answer.text()).matchAll(/"n":([1-9]\d*)/g)) byToken.add(n);
    const token = answer.headers.get('x-continuation-token');
    query = token && new URLSearchParams({ continuation_token: token });
  }
  expect(byToken.size).toBeGreaterThan(30);
  expect(byToken.size).toBeLessThan(60);
});

describe('with default settings', () => {
  async function smallest(inTts) {
    const world = await newWorld();
    world.addApplication('farm', { destination: 'hub', commands: { mode: 'off' }, inTts });
    world.tts.addPackage('farm');
    const connector = await world.instance();
    await world.provision(connector, 'farm', 'soil');
    const pass = async () => {
      world.clock.advance(6 * MINUTE_MS);
      await connector.receipts.flush();
      await connector.maintain(connector.log);
    };
    return { world, connector, pass };
  }

  test('a missed uplink is fetched', async () => {
    const { world, pass } = await smallest({});
    world.tts.webhooks('farm')[0].paused = true;
    await world.tts.uplink('farm', 'soil', { decoded: { n: 'missed' } });
    await pass();
    expect(world.readings().map(({ n }) => n)).toEqual([undefined, 'missed']);
  });

  test('it does not begin under a field mask that would make it send every uplink again', async () => {
    const world = await newWorld();
    world.addApplication('farm', { destination: 'hub', commands: { mode: 'off' } });
    world.tts.addPackage('farm');
    const connector = await world.instance();
    world.tts.webhooks('farm')[0].field_mask = { paths: ['end_device_ids', 'up.uplink_message'] };
    await connector.maintain(connector.log);
    await world.provision(connector, 'farm', 'soil');
    world.clock.advance(6 * MINUTE_MS);
    await connector.maintain(connector.log);
    const { applications } = await (await connector.operator()).overview();
    expect([world.readings().length, applications[0].health.details[0].code]).toEqual([1, 'webhook_masked']);
  });

  test('a stack with no Storage Integration is mentioned once, and is healthy', async () => {
    const { world, connector, pass } = await smallest({ version: '3.32' });
    for (let count = 0; count < 3; count++) await pass();
    const said = world.logs.filter(({ event }) => event.startsWith('catch_up'));
    expect(said.map(({ event }) => event)).toEqual(['catch_up_unavailable']);
    expect((await (await connector.operator()).overview()).level).toBe('ok');
  });
});
