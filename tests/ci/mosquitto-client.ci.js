const { toPfx } = require('../../dist/cli/certs/pfx');
const { startMosquitto } = require('../support/mosquitto');
const { collector, gate, mqttClients, privateCa, withoutChain } = require('../support/mqtt');
const { until } = require('../support/wait');

const { connect, firstFailure } = mqttClients();
const numbers = (count) => Array.from({ length: count }, (_, n) => String(n));
let mosquitto, device, settings;

beforeAll(async () => {
  const pki = await privateCa();
  device = await pki.device('connector');
  mosquitto = await startMosquitto({
    tls: { ca: pki.ca, ...(await pki.server()) },
    acl: { connector: ['lorawan/#'] },
    extraConfig: ['max_inflight_messages 5', 'max_packet_size 10000'],
  });
  settings = { url: mosquitto.url, ca: pki.ca, ...device };
});
afterAll(() => mosquitto?.stop());

test('MQTT 5 carries user properties, from a client with a PFX', async () => {
  const got = collector('lorawan/properties');
  const pfx = await toPfx(device, 'p');
  const client = await connect(
    { url: settings.url, ca: settings.ca, pfx, passphrase: 'p' },
    { subscriptions: [got] },
  );
  await client.publish(got.filter, '{}', {
    userProperties: { site: 'Zoë' },
    contentType: 'application/json',
  });
  await client.publish(got.filter, '{}', { userProperties: {} });
  await until(() => got.messages.length === 2);

  expect(client.state).toEqual({ status: 'connected', protocolVersion: 5 });
  expect(got.messages.map(({ userProperties }) => userProperties)).toEqual([{ site: 'Zoë' }, {}]);
});

test('a refused topic and an oversized message are named, and the connection stays', async () => {
  const client = await connect(settings);

  await expect(client.publish('other/up', '')).rejects.toMatchObject({
    code: 'mqtt_refused',
    retryable: true,
    message: expect.stringMatching(/"other\/up" \(Not authorized/),
  });
  await expect(client.publish('lorawan/big', Buffer.alloc(20_000))).rejects.toMatchObject({
    code: 'mqtt_refused',
    retryable: false,
    message: expect.stringMatching(/Maximum Packet Size/),
  });
  await client.publish('lorawan/small', '');
  expect(client.states).toHaveLength(1);
});

test("a burst keeps its order within the broker's Receive Maximum", async () => {
  const got = collector('lorawan/burst');
  const client = await connect(settings, { subscriptions: [got] });
  await Promise.all(numbers(300).map((n) => client.publish(got.filter, n, { timeoutMs: 50_000 })));
  await until(() => got.messages.length === 300);

  expect(got.texts()).toEqual(numbers(300));
});

test.each([
  ['no certificate', () => ({ cert: undefined, key: undefined }), /requires? a client certificate/],
  ['a missing intermediate', () => withoutChain(device), /intermediate certificate is missing/],
  [
    'a certificate of another CA',
    async () => (await privateCa()).device('connector'),
    /refused the client certificate/,
  ],
])('%s is named', async (_, change, message) => {
  expect((await firstFailure({ ...settings, ...(await change()) })).message).toMatch(message);
});

test('a message that is in its handler during a restart is handled once', async () => {
  const { opened, open } = gate();
  let calls = 0;
  const got = collector('lorawan/valve', () => {
    calls++;
    return opened;
  });
  const client = await connect(
    { ...settings, clientId: 'valve', persistent: true },
    { subscriptions: [got] },
  );
  await client.publish(got.filter, 'open');
  await until(() => calls === 1);
  await mosquitto.restart();
  await until(() => client.states.length > 1 && client.state.status === 'connected');
  await client.publish(got.filter, 'close');
  open();
  await until(() => got.texts().includes('close'));

  expect(got.texts()).toEqual(['open', 'close']);
});

test.each([4, 5])(
  'nothing is lost in a restart in mid-stream, on protocol version %d',
  async (protocolVersion) => {
    const got = collector(`lorawan/stream/${protocolVersion}`);
    const receiver = {
      ...settings,
      protocolVersion,
      clientId: `receiver-${protocolVersion}`,
      persistent: true,
    };
    await connect(receiver, { subscriptions: [got] });
    const sender = await connect({ ...settings, protocolVersion });
    const failures = new Set();
    const tryToSend = (n) =>
      sender.publish(got.filter, n).then(
        () => true,
        ({ code }) => void failures.add(code),
      );
    let restarted;
    for (const n of numbers(200)) {
      if (n === '100') restarted = mosquitto.restart();
      await until(() => tryToSend(n));
    }
    await restarted;
    await until(() => got.texts().includes('199'));

    expect([...new Set(got.texts())]).toEqual(numbers(200));
    expect(failures).toContain('mqtt_not_connected');
  },
);
