// The sender hears what became of a command, and no application holds up another.
const { createServer } = require('node:https');
const { listenOnLoopback } = require('../../../dist/sandbox/loopback-server');
const { until } = require('../../support/wait');
const { afterNextRead, farm, HOUR_MS, MINUTE_MS, newWorld } = require('./farm');

const DOWNLINK = { port: 5, confirmed: false, priority: 'NORMAL', queue: 'push' };

test('a short outage of the Network Server ends nothing, though TTS reports a failure', async () => {
  const { world, order, fetch, speak, liveUntil, ends, received } = await farm('poll');
  afterNextRead(world, { networkServerOutage: true });
  const failure = new Promise((resolve) => world.tts.on('delivery', resolve));
  const message = order('open');
  await fetch();
  expect(await failure).toMatchObject({ type: 'downlink_failed', status: expect.any(Number) });
  world.tts.faults.networkServerOutage = false;
  await liveUntil(() => message.outcome);
  await speak();
  expect([message.outcome, (await ends(1)).open.status, received()]).toEqual(['Success', 'sent', ['open']]);
});

test('only the first push into an outage that gives no answers is left in doubt', async () => {
  const { world, connector, order, fetch, liveUntil, rowOf } = await farm('poll');
  await world.provision(connector, 'farm', 'pump');
  afterNextRead(world, { outage: 'reset' });
  order('first');
  await fetch();
  const second = world.hub.sendToDevice('pump', { body: 'AQ==', properties: { Port: '5' } });
  await connector.poller.poll({ application: 'farm', device: 'pump' });
  world.tts.faults.outage = false;
  await liveUntil(async () => second.outcome && (await rowOf('first')).state === 'unknown');
  expect(world.tts.pushes.map(({ device }) => device)).toEqual(['pump']);
});

describe("the hub's default lifetime, which it does not tell,", () => {
  async function afterThreeHoursWithoutTts(settings, hubLifetimeMs) {
    const made = await farm('poll', settings);
    const { world, connector, order, fetch, liveUntil } = made;
    world.hub.limits.ttlMs = hubLifetimeMs;
    world.tts.faults.outage = 'error';
    const message = order('open');
    await fetch();
    for (let step = 0; step < 18; step++) {
      world.clock.advance(10 * MINUTE_MS);
      await connector.commands.sweep(Infinity);
    }
    world.tts.faults.outage = false;
    await liveUntil(() => world.outcomes().length + world.tts.pushes.length > 0, MINUTE_MS);
    return { ...made, message };
  }

  test.each([{}, { hubLifetimeSeconds: 3600 }])(
    'stops a late push, with the settings %j',
    async (settings) => {
      const { world } = await afterThreeHoursWithoutTts(settings, HOUR_MS);
      expect([world.tts.pushes, world.outcomes()]).toMatchObject([
        [],
        [{ status: 'expired', transmissions: 0 }],
      ]);
    },
  );

  test('is not taken to be an hour on a hub that still has the message', async () => {
    const { world } = await afterThreeHoursWithoutTts({}, 48 * HOUR_MS);
    expect([world.tts.pushes.length, world.outcomes()]).toEqual([1, []]);
  });

  test('does not expire a command that waits behind another', async () => {
    const { order, pushed, liveUntil } = await farm('poll');
    const [, second] = ['open', 'close'].map((name) => order(name, { Confirmed: 'true' }));
    await pushed(1);
    await liveUntil(() => second.outcome, 4 * MINUTE_MS);
    expect(second.outcome).toBe('Success');
  });
});

describe('when the device is deleted in TTS', () => {
  test.each(['keep', 'delete'])('the sync reports its commands before onRemoved: %s', async (onRemoved) => {
    const { world, connector, order, pushed, ends } = await farm('poll', {}, { top: { onRemoved } });
    order('queued', { Confirmed: 'true' });
    order('waiting');
    await pushed(1);
    world.tts.removeDevice('farm', 'valve');
    await connector.maintain(connector.log);
    expect(await ends(2)).toMatchObject({
      queued: { status: 'unknown', code: 'device_not_found' },
      waiting: { status: 'failed', code: 'device_not_found' },
    });
    expect(world.hub.devices.has('valve')).toBe(onRemoved === 'keep');
  });

  test('an outcome that comes after the sync still reaches the sender', async () => {
    const { world, connector, outcomes } = await farm('poll');
    world.tts.removeDevice('farm', 'valve');
    await connector.maintain(connector.log);
    const parsed = { downlink: { ...DOWNLINK, payload: { kind: 'none' } } };
    const application = connector.config.applications.get('farm');
    await connector.commands.process(
      await connector.commands.record(application, 'valve', { origin: 'c2d', key: 'k', parsed }),
    );
    expect(await outcomes(1)).toMatchObject([{ status: 'failed', code: 'device_not_found' }]);
  });
});

test('a transmission that TTS never reports ends unknown, not expired', async () => {
  const { world, order, pushed, speak, liveUntil } = await farm('poll', { expireAfterSeconds: 600 });
  world.tts.faults.noSentEvents = true;
  order('open');
  await pushed(1);
  await speak();
  await liveUntil(() => world.outcomes().length > 0, 3 * MINUTE_MS);
  expect(world.outcomes()).toMatchObject([{ status: 'unknown', code: 'no_news' }]);
});

test('commands behind a full queue go on when TTS reports no transmission', async () => {
  const { world, order, pushed, speak, liveUntil, received } = await farm('poll');
  world.tts.faults.noSentEvents = true;
  for (const name of ['one', 'two', 'three']) order(name);
  await pushed(2);
  await speak();
  await liveUntil(() => world.tts.pushes.length === 3);
  for (let count = 0; count < 2; count++) await speak();
  expect(received()).toEqual(['one', 'two', 'three']);
});

test('commands that expire one by one cost two pushes each at most', async () => {
  const { world, order, fetch, liveUntil } = await farm('poll', { expireAfterSeconds: 3000 });
  for (let count = 0; count < 8; count++) {
    order(`c${count}`);
    await fetch();
    world.clock.advance(5 * MINUTE_MS);
  }
  await liveUntil(() => world.outcomes().length === 8, 5 * MINUTE_MS);
  expect(world.outcomes().map(({ status }) => status)).toEqual(Array(8).fill('expired'));
  expect(world.tts.pushes.length).toBeLessThanOrEqual(16);
});

test('a command that expires while TTS is out of reach is unknown, and is still taken out', async () => {
  const { world, order, pushed, liveUntil } = await farm('poll', { expireAfterSeconds: 600 });
  order('open');
  await pushed(1);
  world.tts.faults.outage = 'error';
  await liveUntil(() => world.outcomes().length > 0, 20 * MINUTE_MS);
  expect(world.outcomes()).toMatchObject([{ status: 'unknown', code: 'out_of_reach' }]);
  world.tts.faults.outage = false;
  await liveUntil(() => world.tts.queue('farm', 'valve').length === 0);
});

describe('fairness', () => {
  async function recordFor(connector, id, count, payload) {
    const application = connector.config.applications.get(id);
    const request = { origin: 'c2d', key: 'k', parsed: { downlink: { ...DOWNLINK, payload } } };
    const commands = [];
    for (let n = 0; n < count; n++)
      commands.push(await connector.commands.record(application, `meter-${n}`, request));
    return commands;
  }

  async function limitedFarm(devices, limit) {
    const world = await newWorld();
    world.addApplication('farm', { commands: { mode: 'poll' } });
    const connector = await world.instance();
    Object.assign(world.tts.faults, { events: () => [], ...limit });
    for (let n = 0; n < devices; n++) world.tts.addDevice('farm', `meter-${n}`);
    return { world, connector };
  }

  test("pushes follow TTS's rate limit, and few are refused", async () => {
    const { world, connector } = await limitedFarm(40, { rateLimitPerMinute: 60, rateLimitBurst: 5 });
    const commands = await recordFor(connector, 'farm', 40, { kind: 'bytes', base64: 'AQ==' });
    await Promise.all(commands.map((command) => connector.commands.process(command)));
    const startMs = world.clock.now();
    await until(async () => {
      await world.live(1000, { pauseMs: 100 });
      return world.tts.pushes.length === 40;
    });
    // Those that set out before the first answer came cannot know.
    expect(world.tts.requests.push).toBeLessThan(80);
    expect(world.clock.now() - startMs).toBeGreaterThan(30_000);
  });

  test('a command does not wait once TTS has allowance again', async () => {
    const { world, connector } = await limitedFarm(21, { rateLimitPerMinute: 20, rateLimitBurst: 1 });
    const [last, ...commands] = await recordFor(connector, 'farm', 21, { kind: 'bytes', base64: 'AQ==' });
    for (const command of commands) await connector.commands.process(command);
    world.tts.faults.rateLimitPerMinute = 6000;
    world.tts.faults.rateLimitBurst = 100;
    await until(async () => (await world.live(1000, { pauseMs: 50 }), world.tts.pushes.length > 1));
    await world.tts.idle();
    await until(
      async () => (await connector.commands.process(last), world.tts.queue('farm', 'meter-0').length),
    );
    expect(world.tts.pushes.length).toBeLessThan(10);
  });

  test('a cluster that hangs does not keep a sweep from another application', async () => {
    const world = await newWorld();
    const { cert, key } = world.tls;
    const hanging = await listenOnLoopback(createServer({ cert, key }, (request) => request.resume()));
    const url = `https://127.0.0.1:${hanging.port}`;
    world.addApplication('aaa', { tts: { url, registryUrl: url }, commands: { mode: 'poll' } });
    world.addApplication('zzz', { commands: { mode: 'poll' } });
    world.tts.addDevice('zzz', 'meter-0');
    const connector = await world.instance();
    await recordFor(connector, 'aaa', 80, { kind: 'decoded', value: { open: true } });
    await recordFor(connector, 'zzz', 1, { kind: 'bytes', base64: 'AQ==' });
    const sweeping = connector.commands.sweep(Infinity);
    await until(() => world.tts.pushes.length === 1);
    expect(world.logs.filter(({ event }) => event === 'commands_delayed')).toEqual([]);
    await hanging.stop();
    await sweeping;
  });
});

test('an outcome that an acknowledgement overtakes is still reported, since the hub may have been told', async () => {
  const { world, connector, order, pushed, speak, rowOf, outcomes } = await farm('poll');
  order('open', { Confirmed: 'true' });
  await pushed(1);
  await speak();
  const row = await rowOf('open');
  // As an instance leaves it that has ended the command, and is slow to go on.
  const reason = { code: 'no_outcome', message: 'no outcome came' };
  const expired = { ...row, state: 'expired', reason, endedAtMs: world.clock.now() };
  await connector.account.table('ttnazurecommands')(async (client) => {
    const { value: entity } = await client
      .listEntities({ queryOptions: { filter: `RowKey eq '${row.id}'` } })
      .next();
    await client.updateEntity({ ...entity, json0: JSON.stringify(expired) }, 'Replace');
  });
  await speak();
  expect(await outcomes(2)).toMatchObject([{ status: 'expired', code: 'no_outcome' }, { status: 'acked' }]);
  expect(
    new Set(
      world.hub.telemetry.filter(({ properties }) => properties.status).map(({ messageId }) => messageId),
    ).size,
  ).toBe(2);
});
