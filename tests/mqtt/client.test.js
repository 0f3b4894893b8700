const fc = require('fast-check');
const { createPrivateKey, X509Certificate } = require('node:crypto');
const { startBroker } = require('../../dist/sandbox/broker');
const { toPfx } = require('../../dist/cli/certs/pfx');
const { FastClock } = require('../../dist/sandbox/clock');
const {
  fillTopic,
  matchesFilter,
  readTopic,
  topicFilter,
  withId,
} = require('../../dist/shared/systems/mqtt/topic');
const { collector, gate, mqttClients, privateCa, withoutChain } = require('../support/mqtt');
const { sleep, until } = require('../support/wait');

const { start, connect, firstFailure } = mqttClients();
const failure = (code, message) => ({ code, message: expect.stringMatching(message) });
const connections = (client) => client.states.filter(({ status }) => status === 'connected').length;
let broker;

afterEach(async () => {
  await broker?.stop();
  broker = undefined;
});

describe('on a plain broker', () => {
  let url;
  const sent = () => broker.published.map(({ payload }) => payload.toString());

  beforeEach(async () => {
    broker = await startBroker();
    url = broker.url;
  });

  test('falls back to MQTT 3.1.1, and publishes at QoS 1 as soon as it is connected', async () => {
    const client = start({ url });
    await client.publish('a/b', 'one', { userProperties: { port: '1' }, timeoutMs: 30_000 });

    expect(client.states).toEqual([{ status: 'connected', protocolVersion: 4 }]);
    expect(broker.published).toMatchObject([{ topic: 'a/b', qos: 1, retain: false }]);
    await expect(client.publish('a/#', '')).rejects.toMatchObject({ code: 'mqtt_invalid_topic' });
  });

  test('keeps to a version that was set', async () => {
    expect(await firstFailure({ url, protocolVersion: 5 })).toEqual(
      failure('mqtt_version_refused', /protocolVersion/),
    );
  });

  test('a publish without a PUBACK ends as unknown, and neither it nor a will is sent later', async () => {
    const client = await connect({ url, persistent: true });
    broker.swallowPublishes = true;
    await expect(client.publish('t', 'late', { timeoutMs: 200 })).rejects.toMatchObject({
      code: 'mqtt_no_puback',
    });
    await until(() => sent().length === 1);
    const cut = client.publish('t', 'cut', { timeoutMs: 50_000 });
    broker.dropConnections();
    await expect(cut).rejects.toMatchObject({ code: 'mqtt_no_puback', retryable: true });

    broker.swallowPublishes = false;
    await until(() => connections(client) === 2);
    await client.publish('t', 'next');
    expect(sent()).toEqual(['late', 'next']);
  });

  test('retries a first connection with growing pauses and fresh settings, and sends nothing meanwhile', async () => {
    await broker.goOffline();
    const clock = new FastClock();
    const pauses = [];
    const after = (delayMs, action) => {
      pauses.push(delayMs);
      return clock.after(0, action);
    };
    let attempts = 0;
    const settings = async () => {
      if (++attempts === 1) throw new Error('The vault is busy');
      return { url, clientId: 'c', username: 'u', password: `secret ${attempts}` };
    };
    const client = start({}, { settings, clock: { now: () => clock.now(), after }, random: () => 0.4 });
    await until(() => pauses.length >= 9);

    expect(pauses.slice(0, 9)).toEqual([225, 450, 900, 1800, 3600, 7200, 14_400, 27_000, 27_000]);
    expect(client.states[0]).toMatchObject({ status: 'offline', error: { message: 'The vault is busy' } });
    await expect(client.publish('t', 'never')).rejects.toMatchObject(
      failure('mqtt_not_connected', /ECONNREFUSED/),
    );
    await broker.goOnline();
    await until(() => connections(client) === 1);
    await client.publish('t', 'now');
    expect(sent()).toEqual(['now']);
    expect(broker.logins.at(-1).password).toBe(`secret ${attempts}`);
  });

  test('subscribes again only when the session is gone, and marks retained messages', async () => {
    await broker.publish('d/1', 'old', { retain: true });
    const got = collector('d/+');
    const client = await connect({ url, persistent: true }, { subscriptions: [got] });
    await until(() => broker.acknowledged.length === 1);
    await broker.goOffline();
    await broker.publish('d/1', 'while away');
    await broker.goOnline();
    await until(() => connections(client) === 2 && got.messages.length === 2);
    expect(broker.subscriptions).toHaveLength(1);

    await broker.restart();
    await until(() => connections(client) === 3);
    await broker.publish('d/1', 'new');
    await until(() => got.messages.length === 3);
    expect(broker.subscriptions).toHaveLength(2);
    expect(got.texts()).toEqual(['old', 'while away', 'new']);
    expect(got.messages.map(({ retained }) => retained)).toEqual([true, false, false]);
  });

  test('a slow handler holds back its acknowledgement, but no PUBACK, ping or other topic', async () => {
    const { opened, open } = gate();
    const slow = collector('slow', async () => {
      await client.publish('status', 'working');
      await opened;
    });
    const quick = collector('quick');
    const client = await connect({ url, keepAliveSeconds: 2 }, { subscriptions: [slow, quick] });
    await broker.publish('slow', '1');
    await broker.publish('slow', '2');
    await broker.publish('quick', '3');
    await until(() => quick.messages.length === 1 && sent().length === 1);
    await sleep(3200);

    expect(client.states).toHaveLength(1);
    expect(broker.acknowledged).toHaveLength(0);
    open();
    await until(() => broker.acknowledged.length === 3);
    expect(slow.texts()).toEqual(['1', '2']);
  });

  test('a handler that rejects is called again before the message is acknowledged', async () => {
    const clock = new FastClock();
    let storageIsDown = true;
    const got = collector('t', () =>
      storageIsDown ? Promise.reject(new Error('Storage is down')) : undefined,
    );
    const client = await connect({ url }, { subscriptions: [got], clock });
    await broker.publish('t', 'reading');
    await until(() => client.errors.length > 0);
    await client.publish('round/trip', '');
    expect(broker.acknowledged).toHaveLength(0);

    storageIsDown = false;
    clock.advance(30_000);
    await until(() => broker.acknowledged.length === 1);
    expect(got.texts()).toEqual(['reading']);
  });

  test.each([
    ['comes later in a persistent session', 1, ['0', '1', '2', '3', '4'], /left with the broker/],
    ['is reported as dropped at QoS 0', 0, ['0', '1'], /dropped/],
  ])('what finds no room in memory %s', async (_, qos, expected, message) => {
    const { opened, open } = gate();
    const got = collector('t', () => opened);
    const client = await connect({ url, persistent: true }, { subscriptions: [got], maxWaiting: 2 });
    for (let n = 0; n < 5; n++) await broker.publish('t', String(n), { qos });
    await until(() => client.errors.length >= (qos === 0 ? 3 : 1));
    open();

    await until(() => got.messages.length >= expected.length);
    expect(got.texts()).toEqual(expected);
    expect(client.errors[0]).toMatchObject(failure('mqtt_overflow', message));
  });

  test('stop() may be awaited inside a handler', async () => {
    const got = collector('t', () => client.stop());
    const client = await connect({ url }, { subscriptions: [got] });
    await broker.publish('t', 'stop');
    await until(() => got.messages.length === 1);

    expect(client.state).toEqual({ status: 'stopped' });
    await expect(client.publish('t', '')).rejects.toMatchObject(failure('mqtt_not_connected', /stopped/));
  });

  test('stop() lets a running handler finish, and leaves the rest to the next client', async () => {
    const started = gate();
    const stopping = gate();
    const first = collector('t', () => {
      started.open();
      return stopping.opened;
    });
    const client = await connect({ url, persistent: true }, { subscriptions: [first] });
    await broker.publish('t', '1');
    await broker.publish('t', '2');
    await started.opened;
    await Promise.all([client.stop(), stopping.open()]);
    const second = collector('t');
    await connect({ url, persistent: true }, { subscriptions: [second] });
    await until(() => second.messages.length > 0);

    expect([first.texts(), second.texts()]).toEqual([['1'], ['2']]);
  });

  test('a client that is stopped while connecting never logs in', async () => {
    await start({ url, clientId: 'stopped' }).stop();
    await connect({ url, clientId: 'later' });

    expect(broker.logins.map(({ clientId }) => clientId)).toEqual(['later']);
  });

  test('a refused topic or filter is named', async () => {
    broker.refuses = (topic) => topic.startsWith('other/');
    const client = await connect({ url });

    await expect(client.publish('other/up', '')).rejects.toMatchObject(
      failure('mqtt_no_puback', /"other\/up".*topic spaces/),
    );
    const subscriptions = [collector('mine/+'), collector('other/+')];
    expect(await firstFailure({ url, clientId: 'b' }, { subscriptions })).toEqual(
      failure('mqtt_refused', /"other\/\+"/),
    );
  });

  test('a wrong URL is named, and its password is not', async () => {
    const problems = await Promise.all(
      [{ url: 'https://127.0.0.1' }, { url: url.replace('//', '//u:hunter2@') }, { url, ca: 'a CA' }].map(
        (settings) => firstFailure(settings),
      ),
    );

    expect(problems).toEqual(
      [/mqtts:\/\/HOST/, /login/, /ask for TLS/].map((text) => failure('mqtt_settings', text)),
    );
    expect(JSON.stringify(problems)).not.toContain('hunter2');
    expect(broker.logins).toEqual([]);
  });
});

describe('over TLS', () => {
  const PAST = { notBefore: new Date(1e12), notAfter: new Date(1.1e12) };
  const FUTURE = { notBefore: new Date(Date.now() + 86_400_000) };
  let pki, server, device, stranger;

  beforeAll(async () => {
    pki = await privateCa();
    [server, device, stranger] = await Promise.all([pki.server(), pki.device('pump'), privateCa()]);
  });

  async function secureBroker(credential = server) {
    const authenticate = ({ password }) => password === 'right';
    broker = await startBroker({ tls: { ...credential, ca: pki.ca }, requireClientCert: true, authenticate });
    return { url: broker.url, ca: pki.ca, ...device, username: 'pump', password: 'right' };
  }

  const untidy = (change) => () => ({
    ca: change(pki.ca),
    cert: change(device.cert),
    key: change(device.key),
  });
  const encrypted = (type) => () => ({
    key: createPrivateKey(device.key).export({ type, format: 'pem', cipher: 'aes-128-cbc', passphrase: 'p' }),
    passphrase: 'p',
  });
  const asPfx = async (credential, passphrase) => ({
    cert: undefined,
    key: undefined,
    pfx: await toPfx(credential, 'p'),
    passphrase,
  });

  test.each([
    ['blank lines, CRLF and indentation', untidy((pem) => pem.replaceAll('\n', '\r\n\r\n\t  '))],
    ['a literal \\n', untidy((pem) => JSON.stringify(pem))],
    ['spaces for line breaks', untidy((pem) => pem.replaceAll('\n', ' '))],
    ['key and certificates in one text', () => ({ cert: device.key + device.cert, key: undefined })],
    ['an encrypted key', encrypted('pkcs8')],
    ['a key encrypted in the older way', encrypted('sec1')],
    ['a PFX', () => asPfx(device, 'p')],
    [
      'the right pin',
      () => ({ fingerprint256: new X509Certificate(server.cert).fingerprint256.toLowerCase() }),
    ],
  ])('connects with %s', async (_, change) => {
    await connect({ ...(await secureBroker()), ...(await change()) });

    expect(broker.logins).toMatchObject([{ commonName: 'pump' }]);
  });

  test.each([
    ['a wrong CA', () => ({ ca: stranger.ca }), /not issued by a trusted CA/],
    ['no CA', () => ({ ca: undefined, rejectUnauthorized: false }), /not issued by a trusted CA/],
    ['a wrong pin', () => ({ fingerprint256: 'ab'.repeat(32) }), /not the pinned/],
    ['an empty pin', () => ({ fingerprint256: '' }), /64 hex digits/],
    [
      'a right pin under a wrong CA',
      () => ({ ca: stranger.ca, fingerprint256: new X509Certificate(server.cert).fingerprint256 }),
      /trusted CA/,
    ],
    ['text that is no PEM', () => ({ ca: 'ca.pem' }), /"ca" holds no PEM certificate/],
    ['a key that does not match', () => ({ key: server.key }), /"key" does not match/],
    ['an expired certificate', () => pki.device('pump', PAST), /client certificate expired at 2004.*clock/],
    ['an expired PFX', async () => asPfx(await pki.device('pump', PAST), 'p'), /client certificate expired/],
    [
      'a certificate of tomorrow',
      () => pki.device('pump', FUTURE),
      /client certificate is not yet valid.*clock/,
    ],
    ['a wrong PFX password', () => asPfx(device, 'q'), /"passphrase" is wrong/],
    ['a missing intermediate', () => withoutChain(device), /intermediate certificate is missing/],
  ])("the client's fault of %s is named, and no login arrives", async (_, change, message) => {
    const error = await firstFailure({ ...(await secureBroker()), ...(await change()) });

    expect(error.message).toMatch(message);
    expect(broker.logins).toEqual([]);
  });

  test.each([
    ['an expired certificate', () => pki.server(PAST), /its certificate has expired/],
    ['a certificate of tomorrow', () => pki.server(FUTURE), /its certificate is not yet valid.*clock/],
    ['a missing intermediate', () => withoutChain(server), /intermediate certificate is missing/],
    ['another host name', () => pki.server({ hosts: ['localhost'] }), /another host name/],
  ])("the broker's fault of %s is named, and no login arrives", async (_, credential, message) => {
    expect(await firstFailure(await secureBroker(await credential()))).toEqual(failure('mqtt_tls', message));
    expect(broker.logins).toEqual([]);
  });

  test('a refused login is named', async () => {
    const error = await firstFailure({ ...(await secureBroker()), password: 'wrong' });

    expect(error).toEqual(failure('mqtt_login_refused', /refused the login/));
  });
});

describe('topics', () => {
  const TEMPLATE = '{application}/dev-{device}/up';

  test('any id stays in its level and can be read back', () => {
    const unit = fc.constantFrom(...'/+#$%\0\n2F5a é😀\uffff{}');
    const id = fc.string({ unit, minLength: 1 });
    const property = fc.property(id, id, (application, device) => {
      const topic = fillTopic(TEMPLATE, { application, device });
      expect(topic).toMatch(/^[^$/+#\0][^/+#\0]*\/[^/+#\0]+\/up$/);
      expect(readTopic(TEMPLATE, topic)).toEqual({ application, device });
      expect(matchesFilter(topicFilter(TEMPLATE), topic)).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test('templates give topics and filters', () => {
    expect(fillTopic(TEMPLATE, { application: '$a/b', device: '50% #1' })).toBe('%24a%2Fb/dev-50% %231/up');
    expect(topicFilter(withId(TEMPLATE, 'application', 'a+'))).toBe('a%2B/+/up');
  });

  test.each(['a/dev-b/down', 'a/dev-b/up/more', 'a/xyz-b/up', 'a/dev-/up', 'a/dev-%62/up', 'a/dev-%FF/up'])(
    '%s belongs to no device',
    (topic) => expect(readTopic(TEMPLATE, topic)).toBeUndefined(),
  );

  test.each(['', 'a/+/{device}', '{device}-{device}', '{device', '{unknown}', '{constructor}'])(
    'the template %j is refused',
    (template) => expect(() => fillTopic(template, { device: 'd' })).toThrow(/The MQTT topic/),
  );
});
