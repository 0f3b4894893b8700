const { createConnection, createServer } = require('node:net');
const { connectAsync } = require('mqtt');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { startMosquitto } = require('../support/mosquitto');
const { collector, mqttClients, privateCa, subscribed } = require('../support/mqtt');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const { connect } = mqttClients();
const DOWN = 'lorawan/farm/valve/down';

/** The connector and a user's program, each with its own certificate, on one Mosquitto. */
async function farm(topics) {
  const world = await newWorld();
  const pki = await privateCa();
  const acl = { connector: ['lorawan/#'], user: ['lorawan/#'] };
  const mosquitto = world.own(await startMosquitto({ tls: { ca: pki.ca, ...(await pki.server()) }, acl }));
  const { cert, key } = await pki.device('connector');
  world.vault.set('mqtt-cert', cert);
  world.vault.set('mqtt-key', key);
  const server = { url: mosquitto.url, ca: pki.ca };
  world.addApplication('farm', {
    destination: 'none',
    broker: { ...server, cert: 'keyvault:mqtt-cert', key: 'keyvault:mqtt-key', topics },
  });
  const [up, status] = [collector('lorawan/farm/+/up'), collector('lorawan/farm/+/status')];
  const login = { ...server, ...(await pki.device('user')), clientId: 'user', persistent: true };
  const user = await connect(login, { subscriptions: [up, status] });
  const connector = await world.instance();
  world.tts.addDevice('farm', 'valve');
  await world.tts.uplink('farm', 'valve', { port: 2, decoded: { n: 0 } });
  if (!topics) await world.drainUntil(connector, () => up.messages.length > 0);
  const ports = () => world.tts.pushes.map(({ downlink }) => downlink.f_port);
  /** With the stock client, which can set any property. */
  const asUser = async (work) => {
    const client = await connectAsync(mosquitto.url, { ...login, clientId: 'stock', protocolVersion: 5 });
    await work(client).finally(() => client.endAsync());
  };
  return { world, mosquitto, connector, asUser, user, up, status, ports };
}

test('properties travel as user properties, in both directions', async () => {
  const { world, connector, user, up, status, ports } = await farm();
  expect(up.messages[0].userProperties).toMatchObject({
    messageId: expect.stringMatching(/^\w{32}$/),
    DeviceId: 'valve',
    port: '2',
  });
  await subscribed(await world.listener());
  const userProperties = { Port: '5', Encoding: 'binary', messageId: 'm-1' };
  await user.publish(DOWN, Buffer.from([0, 255]), { userProperties });
  await until(() => ports().length > 0);
  await world.tts.uplink('farm', 'valve');
  await world.drainUntil(connector, () => status.messages.length > 0);

  expect(world.tts.pushes).toMatchObject([{ downlink: { f_port: 5, frm_payload: 'AP8=' } }]);
  expect(status.messages[0].userProperties).toMatchObject({ messageType: 'commandStatus', status: 'sent' });
  expect(JSON.parse(status.texts()[0]).commandStatus.messageId).toBe('m-1');
});

test("a message's expiry interval is its deadline", async () => {
  const { world, connector, asUser, status, ports } = await farm();
  await subscribed(await world.listener());
  // Past the receive window of its first uplink.
  world.clock.advance(6000);
  const command = JSON.stringify({ port: 5, payload: 'AQ==' });
  await asUser((client) =>
    client.publishAsync(DOWN, command, { qos: 1, properties: { messageExpiryInterval: 60 } }),
  );
  await until(() => ports().length > 0);
  await world.live(50_000, { stepMs: 10_000 });
  await world.drainUntil(connector, () => status.messages.length > 0);
  expect(JSON.parse(status.texts()[0]).commandStatus).toMatchObject({ status: 'expired', code: 'deadline' });
  expect(world.tts.queue('farm', 'valve')).toEqual([]);
});

test('a refused topic is named, and its uplink waits in the retry queue', async () => {
  const { world, connector } = await farm({ up: 'elsewhere/{device}' });
  const failure = await world.drainUntil(connector, () =>
    world.logs.find(({ event, code }) => event === 'retry_failed' && code === 'mqtt_refused'),
  );
  expect(failure.message).toMatch(/"elsewhere\/valve" \(Not authorized/);
});

test('a command without a message id is not pushed again when its acknowledgement is lost', async () => {
  const { world, mosquitto, user, ports } = await farm();
  let muted = false;
  const relay = createServer((client) => {
    const broker = createConnection(mosquitto.port, '127.0.0.1');
    client.on('data', (bytes) => muted || broker.write(bytes)).on('close', () => broker.destroy());
    for (const socket of [client, broker]) socket.on('error', () => client.destroy());
    broker.pipe(client);
  });
  world.config.applications.farm.broker.url = `mqtts://127.0.0.1:${world.own(await listenOnLoopback(relay)).port}`;
  const first = await subscribed(await world.listener());
  const command = JSON.stringify({ port: 1, payload: 'AQ==' });
  muted = true;
  await user.publish(DOWN, command);
  await until(() => ports().length === 1);
  await first.commands.process({ application: 'farm', device: 'valve' });
  await first.stop();
  muted = false;
  await subscribed(await world.listener());
  await user.publish(DOWN, command);
  await user.publish(DOWN, JSON.stringify({ port: 2, payload: 'AQ==' }));
  await until(async () => (await world.tts.uplink('farm', 'valve'), ports().includes(2)));

  expect(ports()).toEqual([1, 1, 2]);
  expect(world.logs.filter(({ event }) => event === 'command_repeated')).toHaveLength(1);
});

test('a restart of the broker in mid-stream loses no uplink, and no command is lost or doubled', async () => {
  const { world, mosquitto, connector, user, up, ports } = await farm();
  await subscribed(await world.listener());
  const numbers = (count) => Array.from({ length: count }, (_, n) => n + 1);
  const send = (port) => {
    const command = JSON.stringify({ port, payload: 'AQ==', messageId: port });
    return until(() =>
      user.publish(DOWN, command).then(
        () => true,
        () => false,
      ),
    );
  };
  const statuses = [];
  let stopped, restarted;
  for (const n of numbers(100)) {
    if (n === 50) stopped = mosquitto.goOffline();
    if (n === 53) await stopped;
    if (n === 55) restarted = mosquitto.goOnline();
    statuses.push((await world.tts.uplink('farm', 'valve', { decoded: { n } })).status);
    if (n % 7 === 0) await send(n / 7);
  }
  await restarted;
  const seen = () => new Set(up.texts().map((text) => JSON.parse(text).n));
  await world.drainUntil(connector, () => seen().size === 101);
  // MAC-only frames make room in the device's queue, and are no telemetry.
  await until(async () => (await world.tts.uplink('farm', 'valve', { port: 0 }), ports().length >= 14));

  expect(new Set(statuses)).toEqual(new Set([200, 202]));
  expect(new Set(up.messages.map(({ userProperties }) => userProperties.messageId)).size).toBe(101);
  expect(ports()).toEqual(numbers(14));
});
