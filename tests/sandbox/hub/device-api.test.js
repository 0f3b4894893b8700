const { Message } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const { Http } = require('azure-iot-device-http');
const { sleep, until } = require('../../support/wait');
const {
  EVENTS,
  INBOX,
  call,
  deviceClient,
  policyKey,
  serviceToken,
  sharedConnection,
  startRig,
  statusOf,
  stopRig,
  token,
} = require('./rig');

let hub, clock;

beforeEach(async () => {
  ({ hub, clock } = await startRig());
});
afterEach(stopRig);

describe.each([
  ['https', Http],
  ['amqp', Amqp],
])('the stock device SDK over %s', (via, transport) => {
  test('sends telemetry with its properties as named', async () => {
    const message = Object.assign(new Message('{"t":21}'), {
      messageId: 'm1',
      contentType: 'application/json',
    });
    message.properties.add('DeviceEUI', '70B3');
    await (await deviceClient(transport)).sendEvent(message);
    expect(hub.telemetry).toMatchObject([
      {
        deviceId: 'valve',
        messageId: 'm1',
        contentType: 'application/json',
        properties: { DeviceEUI: '70B3' },
        via,
      },
    ]);
    expect(hub.telemetry[0].body.toString()).toBe('{"t":21}');
  });

  test('is refused for a wrong key, a throttle, a spent quota and a large message', async () => {
    const refusal = (client, body = 'x') =>
      client
        .sendEvent(new Message(body))
        .catch((error) => error.response?.headers['iothub-errorcode'] ?? error.name);
    expect(await refusal(await deviceClient(transport, policyKey('service')))).toMatch('Unauthorized');
    const client = await deviceClient(transport);
    expect(await refusal(client, 'x'.repeat(256 * 1024 + 1))).toMatch('MessageTooLarge');
    hub.faults.throttled = true;
    expect(await refusal(client)).toMatch('Throttling');
    Object.assign(hub.faults, { throttled: false, quotaSpent: true });
    expect(await refusal(client)).toMatch('IotHubQuotaExceeded');
    expect(hub.telemetry).toEqual([]);
  });

  test('abandons, completes and rejects cloud-to-device messages', async () => {
    const client = await deviceClient(transport);
    const inbox = [];
    client.on('message', (message) => inbox.push(message));
    async function next() {
      if (via === 'https') client._transport.receive();
      return until(() => inbox.shift());
    }
    const first = hub.sendToDevice('valve', { body: 'open', messageId: 'c1' });
    await client.abandon(await next());
    const again = await next();
    expect([again.messageId, String(again.data)]).toEqual(['c1', 'open']);
    await client.complete(again);
    await until(() => first.outcome);
    const second = hub.sendToDevice('valve', { body: 'shut' });
    await client.reject(await next());
    await until(() => second.outcome);
    expect([first, second]).toMatchObject([
      { sequenceNumber: 1, deliveries: 2, outcome: 'Success' },
      { sequenceNumber: 2, deliveries: 1, outcome: 'Rejected' },
    ]);
  });
});

describe('tokens', () => {
  test.each([
    ['a port in the audience', 204, () => ({ resource: `${hub.host}/devices/valve` })],
    ['the device policy for all devices', 204, () => ({ resource: '127.0.0.1/devices', policy: 'device' })],
    ['a policy without DeviceConnect', 401, () => ({ policy: 'service' })],
    ['an expired token', 401, () => ({ seconds: -1 })],
    ['another hub', 401, () => ({ resource: 'other.example/devices/valve' })],
    ['a device whose id is a prefix', 401, () => ({ resource: '127.0.0.1/devices/val', policy: 'device' })],
  ])('%s gets %i', async (_, status, options) => {
    expect(await statusOf('POST', EVENTS, { authorization: token(options()) })).toBe(status);
  });

  test('a rotated key, a disabled device and an unknown one are refused', async () => {
    const old = token({ policy: 'device' });
    hub.rotatePolicyKey('device');
    expect(await statusOf('POST', EVENTS, { authorization: old })).toBe(401);
    const send = () => statusOf('POST', EVENTS, { authorization: token({ policy: 'device' }) });
    hub.devices.setEnabled('valve', false);
    expect(await send()).toBe(403);
    hub.devices.remove('valve');
    expect(await send()).toBe(401);
    hub.unverified.unknownDevice = 404;
    expect(await send()).toBe(404);
  });
});

describe('limits and faults', () => {
  test('a rate refills with time, and the quota with the day', async () => {
    Object.assign(hub.limits, { receivesPerMinute: 1, messagesPerDay: 1 });
    expect([await statusOf('GET', INBOX), await statusOf('GET', INBOX)]).toEqual([204, 429]);
    expect([await statusOf('POST', EVENTS), await statusOf('POST', EVENTS)]).toEqual([204, 403]);
    clock.advance(86_400_000);
    expect([await statusOf('GET', INBOX), await statusOf('POST', EVENTS)]).toEqual([204, 204]);
  });

  test('a batch is unpacked, and only the newest records are kept', async () => {
    const { hub } = await startRig({ keepTelemetry: 2 });
    await (await deviceClient(Http)).sendEventBatch(['a', 'b', 'c'].map((body) => new Message(body)));
    expect(hub.telemetry.map(({ body }) => String(body))).toEqual(['b', 'c']);
    expect(hub.counts.telemetry).toBe(3);
  });

  test('the Basic tier has no cloud-to-device messages', async () => {
    await startRig({ tier: 'B1' });
    expect([await statusOf('POST', EVENTS), await statusOf('GET', INBOX)]).toEqual([204, 403]);
  });

  test('an outage refuses, resets or hangs', async () => {
    hub.faults.outage = 'error';
    expect(await statusOf('POST', EVENTS)).toBe(503);
    const { events } = sharedConnection();
    expect(await until(() => events[0])).toBe('connection amqp:internal-error');
    hub.faults.outage = 'reset';
    await expect(call('POST', EVENTS)).rejects.toMatchObject({ code: 'ECONNRESET' });
    hub.faults.outage = 'hang';
    const [send, putToken] = [
      call('POST', EVENTS).catch(() => 'reset'),
      sharedConnection().putToken('valve'),
    ];
    expect(await Promise.race([send, putToken, sleep(200, 'silent')])).toBe('silent');
    hub.faults.outage = false;
    expect(await putToken).toBe(200);
  });
});

describe('the cloud-to-device queue', () => {
  test('keeps a binary body, and gives a new lock when the old one has expired', async () => {
    const body = Buffer.from([0, 255, 128]);
    const message = hub.sendToDevice('valve', { body, properties: { Port: '2', Note: 'é' } });
    const first = await call('GET', INBOX);
    expect(first).toMatchObject({ body, headers: { 'iothub-app-port': '2', 'iothub-sequencenumber': '1' } });
    // The hub has a default lifetime, and does not tell it.
    expect([message.expiresAtMs - message.enqueuedAtMs, first.headers['iothub-expiry']]).toEqual([
      3_600_000,
      '',
    ]);
    expect(await statusOf('GET', INBOX)).toBe(204);
    clock.advance(60_000);
    const second = await call('GET', INBOX);
    expect(second.headers['iothub-deliverycount']).toBe('1');
    expect(await statusOf('DELETE', `${INBOX}/${first.lock}`)).toBe(412);
    expect(await statusOf('DELETE', `${INBOX}/${second.lock}`)).toBe(204);
    expect(message.outcome).toBe('Success');
  });

  test('can keep the token and the count, or honour a late settle', async () => {
    Object.assign(hub.unverified, {
      lockTokenOnRedelivery: 'same',
      deliveryCountStaysZero: true,
      lateSettle: 'honoured',
    });
    hub.sendToDevice('valve', {});
    const { lock } = await call('GET', INBOX);
    clock.advance(60_000);
    expect(await call('GET', INBOX)).toMatchObject({ lock, headers: { 'iothub-deliverycount': '0' } });
    clock.advance(60_000);
    expect(await statusOf('DELETE', `${INBOX}/${lock}`)).toBe(204);
  });

  test('holds 50 messages, and tells senders of each way to end', async () => {
    hub.limits.maxDeliveryCount = 1;
    hub.sendToDevice('valve', { messageId: 'worn', ack: 'negative' });
    hub.sendToDevice('valve', { messageId: 'old', ack: 'full', ttlMs: 61_000 });
    hub.sendToDevice('valve', { messageId: 'purged', ack: 'full' });
    for (let count = 3; count < 50; count++) hub.sendToDevice('valve', { ack: 'positive' });
    expect(() => hub.sendToDevice('valve', {})).toThrow('full');
    await call('GET', INBOX);
    clock.advance(61_000);
    const service = { authorization: serviceToken() };
    await call('DELETE', '/devices/valve/commands', service);
    clock.advance(15_000);
    const { body, lock } = await call('GET', '/messages/serviceBound/feedback', service);
    expect(JSON.parse(body).map((record) => `${record.originalMessageId} ${record.statusCode}`)).toEqual([
      'worn DeliveryCountExceeded',
      'old Expired',
      'purged Purged',
    ]);
    expect(await statusOf('DELETE', `/messages/serviceBound/feedback/${lock}`, service)).toBe(204);
  });
});
