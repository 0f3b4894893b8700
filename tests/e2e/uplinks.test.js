const { createServer } = require('node:https');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { startHub } = require('../../dist/sandbox/hub');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const MINUTE_MS = 60_000;

async function farm(settings = {}, options = {}) {
  const world = await newWorld(options);
  world.addApplication('farm', settings);
  world.tts.addDevice('farm', 'soil-1');
  const connector = await world.instance();
  const speak = async (decoded = {}, device = 'soil-1') =>
    (await world.tts.uplink('farm', device, { decoded })).status;
  const drainTo = (count) => world.drainUntil(connector, () => world.readings().length >= count);
  /** Loading the SDKs can take a busy machine past the first deadline. */
  const warmUp = () =>
    world.provision(connector, 'farm', 'warm-up').then(() => (world.hub.telemetry.length = 0));
  return { world, connector, speak, drainTo, warmUp };
}

const uplinkOf = (application, device, decoded_payload = {}) => ({
  end_device_ids: { device_id: device, application_ids: { application_id: application } },
  uplink_message: { f_port: 1, frm_payload: 'AQ==', decoded_payload },
});

async function deadLetterOf(world, connector) {
  return world.drainUntil(connector, async () => (await connector.deadLetters.list().next()).value);
}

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

  test('a hub that takes only the documented characters in properties still gets the uplink', async () => {
    const { world, connector, drainTo } = await farm();
    world.hub.unverified.strictPropertyCharacters = true;
    const uplink = uplinkOf('farm', 'soil-1');
    uplink.end_device_ids.dev_eui = '70:B3';
    await world.post(connector.url, uplink, world.webhookSecrets.get('farm'));
    await drainTo(1);
    expect([world.hub.telemetry[0].properties.DeviceEUI, world.readings()[0].DeviceEUI]).toEqual([
      '70%3AB3',
      '70:B3',
    ]);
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

describe('provisioning again', () => {
  test('a hub that is back with a spent quota is not exchanged', async () => {
    const { world, speak, warmUp } = await farm();
    await warmUp();
    world.hub.faults.outage = 'error';
    for (let count = 0; count < 3; count++) await speak();
    Object.assign(world.hub.faults, { outage: false, quotaSpent: true });
    await until(async () => (await speak()) && world.logs.some(({ code }) => code === 'hub_quota'), {
      everyMs: 200,
    });
    world.clock.advance(16 * MINUTE_MS);
    await speak();
    expect(world.dps.registrations).toHaveLength(2);
  });

  test.each([401, 404])(
    'a device that the hub answers %i for is registered again, but not at once',
    async (status) => {
      const { world, speak, drainTo } = await farm();
      world.hub.unverified.unknownDevice = status;
      await speak();
      await drainTo(1);
      world.hub.devices.remove('soil-1');
      for (let count = 0; count < 3; count++) expect(await speak()).toBe(202);
      expect(world.dps.registrations).toHaveLength(1);
      world.clock.advance(MINUTE_MS);
      await drainTo(4);
      expect(world.dps.registrations).toHaveLength(2);
    },
  );

  test('a hub that stays unreachable is exchanged for the one that DPS then names', async () => {
    const { world, connector, speak, drainTo } = await farm();
    const spare = world.own(await startHub({ tls: world.tls, clock: world.clock }));
    await speak();
    await drainTo(1);
    world.hub.faults.outage = 'error';
    world.dps.assignTo('soil-1', spare);
    for (let count = 0; count < 3; count++) await speak();
    expect(world.dps.registrations).toHaveLength(1);
    world.clock.advance(16 * MINUTE_MS);
    await world.drainUntil(connector, () => spare.telemetry.length === 3);
    expect(world.dps.registrations).toHaveLength(2);
  });

  test('a rotated group key or policy key is picked up without a restart', async () => {
    const { world, speak, drainTo } = await farm();
    world.addApplication('barn', { destination: 'hub' });
    const connector = await world.instance();
    await world.provision(connector, 'barn', 'cow-1');
    await speak();
    await drainTo(2);
    world.dps.rotateGroupKey();
    world.vault.set('farm-group-key', world.dps.groupKey);
    world.vault.set('barn-hub', world.hub.rotatePolicyKey('iothubowner'));
    world.clock.advance(MINUTE_MS);
    await world.provision(connector, 'farm', 'soil-2');
    await speak();
    await world.tts.uplink('barn', 'cow-1');
    await world.drainUntil(connector, () => world.readings().length === 5);
    expect(world.readings('cow-1')).toHaveLength(2);
  });

  test('two devices never share an identity', async () => {
    const { world, speak, drainTo } = await farm();
    world.addApplication('barn', { destination: 'hub' });
    world.tts.addDevice('barn', 'soil-1');
    const connector = await world.instance();
    await speak();
    await drainTo(1);
    expect((await world.tts.uplink('barn', 'soil-1')).status).toBe(202);
    expect((await deadLetterOf(world, connector)).reason).toMatchObject({
      code: 'identity_collision',
      message: expect.stringMatching(/barn\/soil-1 and farm\/soil-1 .* deviceId/),
    });
    expect(world.readings()).toHaveLength(1);
  });
});

describe('who is served', () => {
  test.each([true, false])(
    'attributes count from the first uplink (in messages: %s)',
    async (attributesInMessages) => {
      const { world, speak, drainTo } = await farm(
        { enabledByDefault: false },
        { tts: { attributesInMessages } },
      );
      world.tts.addDevice('farm', 'wanted', { attributes: { azureintegration: ' Yes' } });
      await speak({}, 'wanted');
      await drainTo(1);
      expect(await speak()).toBe(200);
      expect(world.hub.telemetry.map(({ deviceId }) => deviceId)).toEqual(['wanted']);
      expect(world.dps.registrations).toHaveLength(1);
    },
  );

  test('a change of the attribute counts from the next uplink', async () => {
    const { world, speak, drainTo } = await farm();
    await speak({ n: 1 });
    await drainTo(1);
    world.tts.updateDevice('farm', 'soil-1', { attributes: { azureintegration: 'false' } });
    expect(await speak({ n: 2 })).toBe(200);
    world.tts.updateDevice('farm', 'soil-1', { attributes: { azureintegration: 'true' } });
    await speak({ n: 3 });
    expect(world.readings().map(({ n }) => n)).toEqual([1, 3]);
  });

  test('with the registry down, an uplink that it might allow waits instead of being dropped', async () => {
    const { world, speak, drainTo } = await farm(
      { enabledByDefault: false },
      { tts: { attributesInMessages: false } },
    );
    world.tts.updateDevice('farm', 'soil-1', { attributes: { azureintegration: 'true' } });
    world.tts.faults.registryOutage = true;
    expect(await speak()).toBe(202);
    world.tts.faults.registryOutage = false;
    await drainTo(1);
    expect(world.readings()).toHaveLength(1);
  });

  test('a queued uplink of a device that is then switched off becomes a dead letter', async () => {
    const { world, connector, speak, warmUp } = await farm();
    await warmUp();
    world.hub.faults.outage = 'error';
    expect(await speak()).toBe(202);
    world.tts.updateDevice('farm', 'soil-1', { attributes: { azureintegration: 'off' } });
    await speak();
    expect((await deadLetterOf(world, connector)).reason.code).toBe('not_served');
  });

  test("a broken application's uplinks wait for the fix, and the others go on", async () => {
    const { world } = await farm();
    const barn = world.addApplication('barn', { comands: {} });
    world.tts.addDevice('barn', 'cow-1');
    const broken = await world.instance({ allowProblems: true });
    expect((await world.tts.uplink('barn', 'cow-1')).status).toBe(202);
    expect((await world.tts.uplink('barn', 'cow-1', { port: 0 })).status).toBe(200);
    await world.provision(broken, 'farm', 'soil-2');
    delete barn.comands;
    await world.drainUntil(await world.instance(), () => world.readings('cow-1').length === 1);
    expect(world.readings('soil-2')).toHaveLength(1);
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
    for (const text of [message.text, 'not a job']) await poison((client) => client.sendMessage(btoa(text)));
    await message.remove();
    await connector.retrier.rescuePoison(connector.logs.ambient);
    await drainTo(1);
    expect(await deadLetterOf(world, connector)).toMatchObject({
      text: 'not a job',
      reason: { code: 'unknown_format' },
    });
  });
});

describe('secrets', () => {
  test('a webhook secret rotates with no refusal, and the old one then stops working', async () => {
    const { world, connector } = await farm();
    const old = world.webhookSecrets.get('farm');
    const send = async (secret) =>
      (await world.post(connector.url, { ...uplinkOf('farm', 'soil-1'), uplink_message: {} }, secret)).status;
    expect(await send(old)).toBe(200);
    world.vault.set('farm-webhook', `fresh\n${old}`);
    world.clock.advance(5000);
    expect([await send('fresh'), await send(old)]).toEqual([200, 200]);
    world.vault.set('farm-webhook', 'fresh');
    world.clock.advance(5 * MINUTE_MS);
    await until(async () => (await send(old)) === 401);
    const reads = world.vault.requests;
    for (let count = 0; count < 10; count++) await send('guess');
    expect(world.vault.requests - reads).toBeLessThanOrEqual(1);
  });

  test('a vault outage leaves known secrets in use', async () => {
    const { world, speak, warmUp } = await farm();
    await warmUp();
    world.vault.faults.outage = true;
    world.clock.advance(10 * MINUTE_MS);
    await speak();
    await until(() => world.logs.some(({ event }) => event === 'secret_not_refreshed'));
    expect(await speak()).toBe(200);
  });

  test('an unresolved Key Vault reference is never the secret', async () => {
    const world = await newWorld();
    const text = '@Microsoft.KeyVault(VaultName=v;SecretName=s)';
    world.env.HOOK = text;
    world.addApplication('farm', { webhookSecret: 'env:HOOK' });
    const connector = await world.instance();
    expect((await world.post(connector.url, uplinkOf('farm', 'soil-1'), text)).status).toBe(503);
    expect(world.logs[0].message).toMatch(/env:HOOK holds a Key Vault reference that Azure has not resolved/);
  });
});
