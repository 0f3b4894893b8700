const { startHub } = require('../../../dist/sandbox/hub');
const { until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, deadLetterOf, farmsIn, uplinkOf } = require('./farm');

const newWorld = useWorlds();
const farm = farmsIn(newWorld);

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
