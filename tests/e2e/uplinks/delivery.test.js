const { createServer } = require('node:https');
const { listenOnLoopback } = require('../../../dist/sandbox/loopback-server');
const { until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, deadLetterOf, farmsIn, uplinkOf } = require('./farm');

const newWorld = useWorlds();
const farm = farmsIn(newWorld);

describe('delivery', () => {
  test('an uplink becomes UTF-8 JSON telemetry of a device that DPS has given its model', async () => {
    const { world, speak, warmUp } = await farm({ modelId: 'dtmi:farm:soil;1' });
    await warmUp();
    expect(await speak({ unit: '°C' })).toBe(200);
    expect(world.hub.telemetry).toMatchObject([
      { deviceId: 'soil-1', contentType: 'application/json', contentEncoding: 'utf-8' },
    ]);
    expect(world.readings()).toMatchObject([{ ApplicationID: 'farm', DeviceID: 'soil-1', unit: '°C' }]);
    expect(world.dps.registrations.at(-1)).toMatchObject({
      registrationId: 'soil-1',
      modelId: 'dtmi:farm:soil;1',
    });
  });

  test('a warm uplink calls neither Storage, Key Vault, TTS nor DPS', async () => {
    const { world, connector, speak, warmUp } = await farm();
    await warmUp();
    await speak();
    // The status page's figures are written behind, on a timer that could fall inside the count.
    await connector.observer.stop();
    const calls = () => [
      world.storage.requests,
      world.vault.requests,
      world.tts.requests.total,
      world.dps.registrations.length,
    ];
    const before = calls();
    for (let count = 0; count < 20; count++) expect(await speak()).toBe(200);
    expect(calls()).toEqual(before);
    expect(world.hub.sockets.https).toBe(1);
  });

  test('first uplinks that arrive together, at two instances, register once', async () => {
    const { world, connector, drainTo } = await farm();
    const other = await world.instance({ webhooks: false });
    world.dps.faults.latencyMs = 300;
    const secret = world.webhookSecrets.get('farm');
    await Promise.all(
      Array.from({ length: 12 }, (_, n) =>
        world.post([connector, other][n % 2].url, uplinkOf('farm', 'soil-1', { n }), secret),
      ),
    );
    await drainTo(12);
    expect(new Set(world.readings().map(({ n }) => n)).size).toBe(12);
    expect(world.dps.registrations).toHaveLength(1);
  });

  test('a new instance uses the stored assignment', async () => {
    const { world, speak, drainTo } = await farm();
    await speak();
    await drainTo(1);
    await world.instance();
    await speak();
    await drainTo(2);
    expect(world.dps.registrations).toHaveLength(1);
  });

  test('with a hub policy, a missing device is created', async () => {
    const { world, speak, drainTo } = await farm({ destination: 'hub' });
    await speak();
    await drainTo(1);
    expect(world.hub.devices.has('soil-1')).toBe(true);
  });

  test('with a policy that may not create it, the uplink waits and the policy needed is named', async () => {
    const { world, speak, drainTo } = await farm({ destination: 'hub' });
    world.vault.set('farm-hub', world.hub.connectionString('device'));
    expect(await speak()).toBe(202);
    await until(() => world.logs.some(({ message }) => /policy device .* RegistryWrite/.test(message)));
    world.hub.devices.add('soil-1');
    await drainTo(1);
    expect(world.readings()).toHaveLength(1);
  });

  test.each([
    ['an outage', { outage: 'error' }],
    ['reset connections', { outage: 'reset' }],
    ['a spent quota', { quotaSpent: true }],
    ['throttling', { throttled: true }],
  ])('%s ends in delivery', async (_name, faults) => {
    const { world, speak, drainTo, warmUp } = await farm();
    await warmUp();
    const healthy = { ...world.hub.faults };
    Object.assign(world.hub.faults, faults);
    for (let n = 0; n < 5; n++) expect(await speak({ n })).toBe(202);
    Object.assign(world.hub.faults, healthy);
    await drainTo(5);
    expect(
      world
        .readings()
        .map(({ n }) => n)
        .sort(),
    ).toEqual([0, 1, 2, 3, 4]);
  });

  test('once a hub has hung, webhooks stop asking it, and ask again when it is back', async () => {
    const { world, speak, drainTo, warmUp } = await farm();
    await warmUp();
    await speak();
    world.hub.faults.outage = 'hang';
    await Promise.all([speak(), speak(), speak()]);
    await speak();
    expect(world.logs.filter(({ event }) => event === 'message_queued').map(({ code }) => code)).toEqual([
      'timeout',
      'hub_unreachable',
    ]);
    world.hub.faults.outage = false;
    world.hub.dropConnections();
    await until(async () => (await speak()) === 200, { everyMs: 200 });
    await drainTo(6);
  });

  test('a retry keeps the message id', async () => {
    const { world, speak, drainTo, warmUp } = await farm();
    await warmUp();
    await speak();
    world.hub.faults.latencyMs = 2200;
    expect(await speak()).toBe(202);
    world.hub.faults.latencyMs = 0;
    await drainTo(3);
    expect(world.hub.telemetry[1].messageId).toBe(world.hub.telemetry[2].messageId);
    expect(world.hub.telemetry[1].messageId).not.toBe(world.hub.telemetry[0].messageId);
  });

  test('a message too large for the queue goes through a blob, which is then deleted', async () => {
    const { world, connector, speak, drainTo } = await farm();
    world.hub.faults.outage = 'error';
    const samples = '"é😀'.repeat(20_000);
    expect(await speak({ samples })).toBe(202);
    world.hub.faults.outage = false;
    await drainTo(1);
    expect(world.readings()[0].samples).toBe(samples);
    const blobs = connector.account.container('ttn-azure-messages');
    expect(await blobs(async (client) => (await client.listBlobsFlat().next()).done)).toBe(true);
  });

  test('503 only when neither the hub nor the queue can take it', async () => {
    const { world, speak, warmUp } = await farm();
    await warmUp();
    await speak();
    world.storage.faults.outage = 'reset';
    expect(await speak()).toBe(200);
    world.hub.faults.outage = 'error';
    expect(await speak()).toBe(503);
    expect(world.logs).toContainEqual(
      expect.objectContaining({ event: 'message_lost', code: 'storage_unavailable' }),
    );
  });
});

describe('a poll after the uplink', () => {
  const commands = { mode: 'poll', minPollSeconds: 0 };

  test('does not turn a delivered uplink into 503 when Storage hangs', async () => {
    const { world, speak, warmUp } = await farm({ commands });
    await warmUp();
    await speak();
    world.hub.sendToDevice('soil-1', { body: 'AQ==', properties: { Port: '1' } });
    world.storage.faults.outage = 'hang';
    expect(await speak()).toBe(200);
    world.storage.faults.outage = 'reset';
  });

  test('that cannot work is not kept in the queue', async () => {
    const { world, connector, speak } = await farm({ commands }, { hub: { tier: 'B1' } });
    await speak();
    await world.drainUntil(connector, () => world.logs.some(({ event }) => event === 'poll_given_up'));
    expect([world.readings().length, await connector.jobs.queue.length()]).toEqual([1, 0]);
  });
});

describe('odd answers', () => {
  /** A server in the hub's place that gives `answer` to everything. */
  async function behind(answer) {
    const world = await newWorld();
    const server = createServer(world.tls, (request, response) => {
      const [status, body] = answer(request);
      request
        .resume()
        .on('end', () => response.writeHead(status, { 'content-type': 'application/json' }).end(body));
    });
    const { port } = world.own(await listenOnLoopback(server));
    const connectionString = `HostName=127.0.0.1:${port};SharedAccessKeyName=owner;SharedAccessKey=a2V5`;
    world.addApplication('farm', { destination: 'hub', hub: { connectionString } });
    world.tts.addDevice('farm', 'soil-1');
    const connector = await world.instance();
    await world.tts.uplink('farm', 'soil-1');
    return world.drainUntil(connector, () =>
      world.logs.find(({ event }) => /^(retry_failed|dead_lettered)$/.test(event)),
    );
  }

  test('the 400 of a platform upgrade is tried again', async () => {
    expect(await behind(() => [400, '{"errorCode":400029}'])).toMatchObject({ event: 'retry_failed' });
  });

  test('a registry answer that makes the SDK throw is an error like any other', async () => {
    expect(await behind(({ method }) => [method === 'PUT' ? 200 : 404, '{}'])).toMatchObject({
      event: 'retry_failed',
    });
  });
});

describe('dead letters', () => {
  test('a blocked device: listed with the reason, shown with the original, and replayed once approved', async () => {
    const { world, connector, drainTo } = await farm();
    world.dps.block('soil-1');
    const { message } = await world.tts.uplink('farm', 'soil-1');
    const { id } = await deadLetterOf(world, connector);
    expect((await world.cli(['dead-letters'])).stdout).toMatch(
      /farm\/soil-1 .*blocked or not approved in IoT Central/,
    );
    expect(JSON.parse(JSON.parse((await world.cli(['dead-letters', 'show', id])).stdout).message)).toEqual(
      message,
    );
    world.dps.allow('soil-1');
    world.clock.advance(MINUTE_MS);
    expect(await world.cli(['dead-letters', 'replay', '--all'])).toMatchObject({
      code: 0,
      stdout: '1 replayed.\n',
    });
    await drainTo(1);
    expect(await connector.deadLetters.get(id)).toBeUndefined();
  });

  test('telemetry over 256 KB is dead at once, and can be discarded', async () => {
    const { world, connector, speak } = await farm();
    await speak({ samples: 'x'.repeat(300_000) });
    const { id, reason } = await deadLetterOf(world, connector);
    expect(reason.code).toBe('message_too_large');
    expect((await connector.deadLetters.get(id)).text.length).toBeGreaterThan(300_000);
    const { code, stdout, stderr } = await world.cli(['dead-letters', 'discard', id, 'no-such', '--json']);
    expect([code, JSON.parse(stdout)]).toEqual([1, { done: [id], missing: ['no-such'] }]);
    expect(stderr).toMatch(/no dead letter no-such/);
  });

  test('after 24 hours of trying, the last reason is kept', async () => {
    const { world, connector, speak } = await farm();
    world.vault.set('farm-group-key', Buffer.alloc(32, 1).toString('base64'));
    await speak();
    world.clock.advance(24 * 60 * MINUTE_MS);
    expect((await deadLetterOf(world, connector)).reason.message).toMatch(
      /group key does not belong to this ID scope/,
    );
  });

  test("the host's poison queue is emptied into the retry queue, or the dead letters", async () => {
    const { world, connector, speak, drainTo } = await farm();
    world.hub.faults.outage = 'error';
    await speak();
    world.hub.faults.outage = false;
    const [message] = await connector.jobs.queue.take(30);
    const poison = connector.account.queue('ttn-azure-retry-poison');
    const malformed = [
      '{"formatVersion":1}',
      JSON.stringify({ ...JSON.parse(message.text), id: 7 }),
      'not a job',
    ];
    for (const text of [...malformed.map(btoa), 'no base64!', btoa(message.text)])
      await poison((client) => client.sendMessage(text));
    await message.remove();
    await connector.retrier.rescuePoison(connector.logs.ambient);
    await drainTo(1);
    const texts = [];
    for await (const { text } of connector.deadLetters.list()) texts.push(text);
    expect(texts.sort()).toEqual([...malformed, 'no base64!'].sort());
  });
});
