const { join } = require('node:path');
const { APP_DIR } = require('../../dist/sandbox/sandbox');
const { traceLoads } = require('../support/loads');
const { subscribed } = require('../support/mqtt');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const CACHE_MS = 6 * 3_600_000;

async function farm(settings) {
  const world = await newWorld();
  world.addApplication('farm', { destination: 'hub', commands: { mode: 'off' }, ...settings });
  const connector = await world.instance();
  await world.provision(connector, 'farm', 'meter');
  world.hub.telemetry.length = 0;
  return { world, connector, speak: async () => (await world.tts.uplink('farm', 'meter')).status };
}

describe.each(['reset', 'hang'])('while Storage is down (%s)', (outage) => {
  test('a device that has been served is forwarded on its old record, whatever changes its uplink brings', async () => {
    const { world, speak } = await farm();
    world.clock.advance(CACHE_MS + 60_000);
    world.storage.faults.outage = outage;
    expect(await speak()).toBe(200);
    world.tts.updateDevice('farm', 'meter', { attributes: { azureintegration: 'true' } });
    expect([await speak(), world.readings().length]).toEqual([200, 2]);
  });
});

describe('a burst of calls to Storage', () => {
  const burstOf = ({ store, ledger }, count) =>
    Array.from({ length: count }, (_, n) => {
      const ref = { application: 'farm', device: `meter-${n}` };
      return n % 2 ? store.get(ref) : ledger.get(ref, 'id');
    });
  async function quiet() {
    const world = await newWorld();
    const connector = await world.instance({ webhooks: false, allowProblems: true });
    await Promise.all(burstOf(connector, 2));
    return { storage: world.storage, connector };
  }

  test("stays within an instance's ports, over all tables", async () => {
    const { storage, connector } = await quiet();
    await Promise.all(burstOf(connector, 400));
    expect(storage.requests).toBeGreaterThan(400);
    expect(storage.connections).toBeLessThanOrEqual(64);
  });

  test('that hangs opens no socket for the calls that waited, and leaves every slot free', async () => {
    const { storage, connector } = await quiet();
    storage.faults.outage = 'hang';
    const results = await Promise.allSettled(burstOf(connector, 400));
    expect(new Set(results.map(({ reason }) => reason?.code))).toEqual(new Set(['storage_unavailable']));
    expect(storage.connections).toBeLessThanOrEqual(64);
    storage.faults.outage = false;
    expect(await Promise.all(burstOf(connector, 100))).toHaveLength(100);
  });
});

test('an old record follows a change that was made before the outage', async () => {
  const { world, connector } = await farm();
  world.clock.advance(CACHE_MS + 60_000);
  const meter = { application: 'farm', device: 'meter' };
  await (
    await world.instance({ webhooks: false })
  ).store.update(meter, (record) => ({ ...record, removed: true }));
  await until(() => world.live(10_000).then(() => connector.directory.warm(meter)?.removed));
  world.clock.advance(CACHE_MS + 60_000);
  world.storage.faults.outage = 'reset';
  expect((await connector.directory.get(meter)).removed).toBe(true);
});

test("a command's events that come during an outage give its true outcome without the retry queue", async () => {
  const { world, speak } = await farm({ commands: { mode: 'poll', minPollSeconds: 0 } });
  world.hub.sendToDevice('meter', { body: 'AQ==', properties: { Port: '5', Confirmed: 'true' } });
  await world.tts.uplink('farm', 'meter', { confirmed: true });
  await until(() => world.tts.queue('farm', 'meter').length === 1);
  await world.tts.idle();
  world.storage.faults.outage = 'reset';
  await speak();
  await speak();
  await world.tts.idle();
  expect(world.tts.deliveries.find(({ type }) => type === 'downlink_ack').status).toBe(503);
  world.storage.faults.outage = false;
  await until(() => world.live(1000).then(() => world.outcomes().length > 0));
  expect(world.outcomes()).toMatchObject([{ status: 'acked' }]);
});

test('an MQTT subscription outlives its lease, and the links come back without a second one', async () => {
  const world = await newWorld();
  const { tts, hub } = world;
  world.config.tuning = { leaseSeconds: 15 };
  world.addApplication('farm', { source: 'mqtt', destination: 'hub' });
  tts.addDevice('farm', 'meter');
  const holder = await subscribed(await world.listener());
  await tts.uplink('farm', 'meter');
  await world.drainUntil(holder, () => hub.isListening('meter') && world.readings().length === 1);

  world.storage.faults.outage = 'reset';
  await until(() => !hub.isListening('meter'));
  await tts.uplink('farm', 'meter');
  await until(() => world.readings().length === 2);
  world.storage.faults.outage = false;
  await until(() => hub.isListening('meter'));
  expect([tts.mqttConnections, world.logs.filter(({ event }) => event === 'mqtt_connected').length]).toEqual([
    1, 1,
  ]);

  const leases = holder.account.container('ttn-azure-leases');
  await leases((client) => client.getBlobClient('listen-0').getBlobLeaseClient().breakLease(0));
  await leases((client) => client.getBlobClient('listen-0').getBlobLeaseClient().acquireLease(60));
  await until(() => tts.mqttConnections === 0);
});

test('an instance has its SDKs, tokens and secrets before its first uplink', async () => {
  const { world, speak } = await farm({ destination: 'dps' });
  const trace = traceLoads(join(world.dir, 'loads.jsonl'));
  const asked = world.vault.requests;
  await world.startHost({ appDir: join(APP_DIR, 'out/app'), timers: false, env: trace.env });
  const chunks = () => trace.read().filter(({ request }) => request.startsWith('./'));
  await until(() => chunks().some(({ request }) => /^\.\/undici-[A-Z\d]{8}/.test(request)));
  // Three secrets, each asked for again after the vault's challenge.
  await until(() => world.vault.requests >= asked + 6);
  const before = chunks().length;
  world.vault.faults.outage = 'error';
  expect(await speak()).toBe(200);
  expect(chunks()).toHaveLength(before);
});
