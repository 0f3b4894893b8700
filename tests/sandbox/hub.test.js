const https = require('node:https');
const { once } = require('node:events');
const { EventHubConsumerClient, earliestEventPosition } = require('@azure/event-hubs');
const { NoRetry, SharedAccessSignature } = require('azure-iot-common');
const { Client, Message } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const { Http } = require('azure-iot-device-http');
const iothub = require('azure-iothub');
const rhea = require('rhea');
const { FastClock } = require('../../dist/sandbox/clock');
const { startHub } = require('../../dist/sandbox/hub');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { sleep, until } = require('../support/wait');

const EVENTS = '/devices/valve/messages/events';
const INBOX = '/devices/valve/messages/devicebound';

let tls, hub, clock, agent, cleanUps;

/** The SDKs' HTTP clients know only port 443. */
class HubAgent extends https.Agent {
  createConnection(options, done) {
    const [host, port] = hub.host.split(':');
    return super.createConnection({ ...options, host, port, servername: undefined }, done);
  }
}

async function start(options) {
  await hub?.stop();
  hub = await startHub({ tls, clock, ...options });
  hub.devices.add('valve');
}

beforeEach(async () => {
  tls ??= await loopbackTls();
  clock = new FastClock();
  agent = new HubAgent({ keepAlive: true });
  cleanUps = [];
  await start();
});

afterEach(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
  agent.destroy();
  await hub.stop();
});

const policyKey = (policy) => /SharedAccessKey=(.*)/.exec(hub.connectionString(policy))[1];

function token({ id = 'valve', resource = `127.0.0.1/devices/${id}`, policy, key, seconds = 3600 } = {}) {
  key ??= policy ? policyKey(policy) : hub.devices.get(id).key;
  const expiry = Math.floor(clock.now() / 1000) + seconds;
  return SharedAccessSignature.create(encodeURIComponent(resource), policy, key, expiry).toString();
}

const serviceToken = (policy = 'service') => token({ resource: '127.0.0.1', policy });

async function call(method, path, { authorization = token(), headers, body } = {}) {
  const url = `https://${hub.host}${path}${path.includes('?') ? '&' : '?'}api-version=2021-04-12`;
  const request = https.request(url, { method, agent, headers: { authorization, ...headers } });
  const [response] = await once(request.end(body), 'response');
  return {
    status: response.statusCode,
    headers: response.headers,
    lock: response.headers.etag?.slice(1, -1),
    body: Buffer.concat(await response.toArray()),
  };
}

const statusOf = async (...args) => (await call(...args)).status;

async function deviceClient(transport, key = hub.devices.get('valve').key) {
  const host = transport === Amqp ? `localhost:${hub.amqpPort}` : '127.0.0.1';
  const gateway = transport === Amqp ? `;GatewayHostName=${host}` : '';
  const client = Client.fromConnectionString(
    `HostName=127.0.0.1;DeviceId=valve;SharedAccessKey=${key}${gateway}`,
    transport,
  );
  client.setRetryPolicy(new NoRetry());
  client.on('error', () => undefined);
  if (transport === Http)
    await client.setOptions({ http: { agent, receivePolicy: { manualPolling: true } } });
  cleanUps.push(() => client.close().catch(() => undefined));
  return client;
}

/** azure-iothub's constructors put in an agent of their own, so ours goes in afterwards. */
function viaAgent(client) {
  client._restApiClient.setOptions({ http: { agent } });
  return client;
}

const serviceString = (policy) => hub.connectionString(policy).replace(hub.host, `127.0.0.1:${hub.amqpPort}`);
const registryClient = (policy) => viaAgent(iothub.Registry.fromConnectionString(serviceString(policy)));

function serviceClient(policy = 'service') {
  const client = viaAgent(iothub.Client.fromConnectionString(serviceString(policy)));
  client.setRetryPolicy(new NoRetry());
  cleanUps.push(() => client.close().catch(() => undefined));
  return client;
}

/** A bare connection that several devices can share. `events` lists the errors that the hub sends. */
function sharedConnection() {
  const options = { transport: 'tls', host: 'localhost', port: hub.amqpPort, reconnect: false };
  const connection = rhea.create_container().connect(options);
  const events = [];
  for (const level of ['receiver', 'session', 'connection']) {
    connection.on(`${level}_error`, (context) => events.push(`${level} ${context[level].error.condition}`));
  }
  connection.on('disconnected', () => events.push('disconnected'));
  const [requests, replies] = [connection.open_sender('$cbs'), connection.open_receiver('$cbs')];
  async function putToken(id, body = token({ id })) {
    const name = `127.0.0.1/devices/${id}`;
    const application_properties = { operation: 'put-token', type: 'servicebus.windows.net:sastoken', name };
    requests.send({ message_id: id, reply_to: 'cbs', application_properties, body });
    const [{ message }] = await once(replies, 'message');
    return message.application_properties['status-code'];
  }
  function attach(id, linkOptions) {
    const session = connection.create_session();
    session.begin();
    const source = `/devices/${id}/messages/devicebound`;
    const link = session.open_receiver({ source, autoaccept: false, ...linkOptions });
    const received = [];
    link.on('message', (context) => received.push(context));
    return { link, received };
  }
  async function listen(id, linkOptions) {
    await putToken(id);
    const listener = attach(id, linkOptions);
    await once(listener.link, 'receiver_open');
    return listener;
  }
  return { connection, events, putToken, attach, listen };
}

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
    await start({ keepTelemetry: 2 });
    await (await deviceClient(Http)).sendEventBatch(['a', 'b', 'c'].map((body) => new Message(body)));
    expect(hub.telemetry.map(({ body }) => String(body))).toEqual(['b', 'c']);
    expect(hub.counts.telemetry).toBe(3);
  });

  test('property characters can be held to the documented set', async () => {
    const send = () => statusOf('POST', EVENTS, { headers: { 'iothub-app-place': 'north field' } });
    expect(await send()).toBe(204);
    hub.unverified.strictPropertyCharacters = true;
    expect(await send()).toBe(400);
  });

  test('the Basic tier has no cloud-to-device messages', async () => {
    await start({ tier: 'B1' });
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
    expect(
      Date.parse(first.headers['iothub-expiry']) - Date.parse(first.headers['iothub-enqueuedtime']),
    ).toBe(3_600_000);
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

describe('a shared AMQP connection', () => {
  beforeEach(() => hub.devices.add('pump'));

  test('needs a token for each device, up to the limit and within the throttle', async () => {
    const { events, putToken, attach } = sharedConnection();
    expect(await putToken('pump', token({ id: 'valve' }))).toBe(401);
    attach('pump');
    expect(await until(() => events[0])).toBe('receiver amqp:unauthorized-access');
    hub.limits.tokensPerConnection = 1;
    expect([await putToken('valve'), await putToken('pump')]).toEqual([200, 403]);
    hub.faults.throttled = true;
    expect([await putToken('valve'), await putToken('pump')]).toEqual([200, 429]);
  });

  test('delivers within the credit, with a GUID tag and the sequence number', async () => {
    const { link, received } = await sharedConnection().listen('valve', { credit_window: 0 });
    const [first, second] = [hub.sendToDevice('valve', {}), hub.sendToDevice('valve', {})];
    link.add_credit(1);
    const { message, delivery } = await until(() => received[0]);
    expect(message.message_annotations['x-opt-sequence-number']).toBe(1);
    expect(Number(message.absolute_expiry_time)).toBe(first.expiresAtMs);
    expect(second.deliveries).toBe(0);
    const bytes = [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15].map((index) => delivery.tag[index]);
    const complete = () => statusOf('DELETE', `${INBOX}/${rhea.uuid_to_string(Buffer.from(bytes))}`);
    expect(await complete()).toBe(412);
    hub.unverified.amqpLockTokenWorksOverHttps = true;
    expect(await complete()).toBe(204);
  });

  test('gives each of several messages sent together its own outcome', async () => {
    const { connection, putToken } = sharedConnection();
    await putToken('valve');
    const link = connection.open_sender(EVENTS);
    await once(link, 'sendable');
    const deliveries = ['fine', 'é', 'fine'].map((id) => link.send({ message_id: id, body: 'x' }));
    await until(() => deliveries.every((delivery) => delivery.remote_settled));
    const refusals = deliveries.map((delivery) => delivery.remote_state.error?.condition);
    expect(refusals).toEqual([undefined, 'com.microsoft:argument-error', undefined]);
  });

  test('counts a settlement that comes together with the detach', async () => {
    const { link, received } = await sharedConnection().listen('valve');
    const message = hub.sendToDevice('valve', {});
    (await until(() => received[0])).delivery.accept();
    link.close();
    await once(link, 'receiver_close');
    expect(message.outcome).toBe('Success');
  });

  test('can detach a link that settles late', async () => {
    hub.unverified.lateSettle = 'detach';
    const { events, listen } = sharedConnection();
    const { received } = await listen('valve');
    const message = hub.sendToDevice('valve', {});
    await until(() => received[0]);
    clock.advance(60_000);
    expect((await until(() => received[1])).message.delivery_count).toBe(1);
    received[0].delivery.accept();
    expect(await until(() => events[0])).toBe('receiver com.microsoft:message-lock-lost');
    expect(message.outcome).toBeUndefined();
  });

  test.each([
    ['atOnce', 200],
    ['afterLock', 204],
  ])('requeues %s when the link is lost', async (requeueOnLinkLoss, status) => {
    Object.assign(hub.unverified, { requeueOnLinkLoss });
    const { received } = await sharedConnection().listen('valve');
    hub.sendToDevice('valve', {});
    await until(() => received[0]);
    hub.dropConnections();
    await until(() => hub.listeningCount === 0);
    expect(await statusOf('GET', INBOX)).toBe(status);
  });

  test.each([
    ['detach', 'receiver', true],
    ['end', 'session', true],
    ['close', 'connection', false],
  ])('loses a device to a newer connection by %s', async (deviceFailure, level, neighbourStays) => {
    Object.assign(hub.unverified, { deviceFailure });
    const older = sharedConnection();
    await older.listen('valve');
    await older.listen('pump');
    await sharedConnection().listen('valve');
    expect(await until(() => older.events[0])).toBe(`${level} amqp:link:stolen`);
    expect([hub.isListening('valve'), hub.isListening('pump')]).toEqual([true, neighbourStays]);
  });

  test('cuts off the device whose token was not renewed', async () => {
    const { events, listen, putToken } = sharedConnection();
    await listen('valve');
    await listen('pump');
    clock.advance(2_700_000);
    await putToken('pump');
    clock.advance(900_000);
    expect(await until(() => events[0])).toBe('receiver amqp:unauthorized-access');
    expect([hub.isListening('valve'), hub.isListening('pump')]).toEqual([false, true]);
  });

  test('is disturbed by an HTTPS send only when told to be', async () => {
    await sharedConnection().listen('valve');
    await call('POST', EVENTS);
    expect(hub.isListening('valve')).toBe(true);
    hub.unverified.httpsSendDisturbsAmqp = true;
    await call('POST', EVENTS);
    expect(hub.isListening('valve')).toBe(false);
  });

  test('goes silent when frozen, while a new one works', async () => {
    const frozen = sharedConnection();
    const { received } = await frozen.listen('valve');
    hub.sendToDevice('valve', {});
    await until(() => received.pop());
    hub.freezeConnections();
    const message = hub.sendToDevice('valve', {});
    await until(() => message.deliveries);
    const fresh = await sharedConnection().listen('valve');
    await until(() => fresh.received[1]);
    expect([received, frozen.events, hub.sockets.amqp]).toEqual([[], [], 2]);
  });
});

describe('the service SDK', () => {
  test('sends a message and reads its feedback', async () => {
    hub.limits.feedbackBatchMs = 1;
    const [service, device] = [serviceClient(), await deviceClient(Amqp)];
    device.on('message', (message) => device.complete(message));
    const message = Object.assign(new Message('open'), { messageId: 'c1', ack: 'full' });
    await service.send('valve', message);
    const { result: receiver } = await service.getFeedbackReceiver();
    const [feedback] = await once(receiver, 'message');
    expect(JSON.parse(feedback.data)).toMatchObject([{ originalMessageId: 'c1', statusCode: 'Success' }]);
    await expect(service.send('nobody', message)).rejects.toMatchObject({ name: 'DeviceNotFoundError' });
    await expect(serviceClient('registryRead').send('valve', message)).rejects.toMatchObject({
      name: 'UnauthorizedError',
    });
  });

  test('calls a method of a device that is online', async () => {
    const invoke = () =>
      serviceClient().invokeDeviceMethod('valve', { methodName: 'open', payload: { s: 5 } });
    await expect(invoke()).rejects.toMatchObject({ responseBody: expect.stringContaining('404103') });
    (await deviceClient(Amqp)).onDeviceMethod('open', (request, response) =>
      response.send(202, request.payload),
    );
    await until(() => hub.links('valve').length === 2);
    expect((await invoke()).result).toEqual({ status: 202, payload: { s: 5 } });
    const unanswered = hub.invokeMethod('valve', 'other', null, { responseTimeoutMs: 20 });
    await expect(unanswered).rejects.toMatchObject({ code: 504101 });
  });

  test('keeps the registry, one by one and in bulk, as far as its policy allows', async () => {
    const registry = registryClient('registryReadWrite');
    await registry.create({ deviceId: 'a' });
    await expect(registry.create({ deviceId: 'a' })).rejects.toMatchObject({
      name: 'DeviceAlreadyExistsError',
    });
    await expect(registry.create({ deviceId: 'a#' })).rejects.toMatchObject({ name: 'ArgumentError' });
    const failure = await registry.addDevices([{ deviceId: 'a' }, { deviceId: 'b' }]).catch((error) => error);
    expect(JSON.parse(failure.responseBody).errors).toMatchObject([
      { deviceId: 'a', errorCode: 'DeviceAlreadyExists' },
    ]);
    await registry.update({ deviceId: 'b', status: 'disabled' });
    await registry.delete('a');
    await expect(registry.get('a')).rejects.toMatchObject({ name: 'DeviceNotFoundError' });
    expect((await registry.getRegistryStatistics()).responseBody).toMatchObject({
      totalDeviceCount: 2,
      disabledDeviceCount: 1,
    });
    await expect(registryClient('registryRead').delete('b')).rejects.toMatchObject({
      name: 'UnauthorizedError',
    });
    const hundred = Array.from({ length: 100 }, (_, index) => ({ deviceId: `d${index}` }));
    hub.limits.registryPerMinute = 50;
    await expect(registry.addDevices(hundred)).rejects.toMatchObject({ name: 'ThrottlingError' });
  });

  test('shares a twin with the device', async () => {
    const twin = await (await deviceClient(Amqp)).getTwin();
    const patches = [];
    twin.on('properties.desired', (patch) => patches.push(patch));
    await until(() => hub.requests.twin === 2);
    const registry = registryClient('service');
    await registry.updateTwin('valve', { properties: { desired: { rate: 5 } } }, '*');
    expect(await until(() => patches.find(({ rate }) => rate))).toEqual({ rate: 5, $version: 2 });
    const report = (patch) => new Promise((resolve) => twin.properties.reported.update(patch, resolve));
    await report({ level: { a: 1, b: 2 } });
    await report({ level: { a: null } });
    expect(await report({ 'a.b': 1 })).toBeInstanceOf(Error);
    expect((await registry.getTwin('valve')).responseBody.properties.reported).toEqual({
      level: { b: 2 },
      $version: 3,
    });
    await expect(registry.updateTwin('valve', { tags: {} }, 'stale')).rejects.toMatchObject({
      name: 'InvalidEtagError',
    });
  });
});

const nested = (depth) => (depth === 0 ? 1 : { a: nested(depth - 1) });

test.each([
  ['key', { $a: 1 }],
  ['deeper', { a: nested(11) }],
  ['4 KB', { a: 'x'.repeat(4097) }],
  ['range', { a: 2 ** 52 }],
  ['too large', Object.fromEntries([...'abcdefgh'].map((key) => [key, 'x'.repeat(4096)]))],
])('a twin patch is refused whole: %s', (reason, patch) => {
  expect(hub.updateDesired('valve', { a: nested(10) })).toBe(2);
  expect(() => hub.updateDesired('valve', { fine: 1, ...patch })).toThrow(reason);
  expect(hub.twin('valve').properties.desired).toEqual({ a: nested(10), $version: 2 });
});

describe('the Event Hubs endpoint', () => {
  function consumer(group = '$Default', connectionString = hub.eventHubsConnectionString) {
    const client = new EventHubConsumerClient(group, connectionString, { retryOptions: { maxRetries: 0 } });
    cleanUps.push(() => client.close());
    return client;
  }

  function read(client, partitionId, startPosition) {
    const [events, errors] = [[], []];
    const handlers = {
      processEvents: async (batch) => events.push(...batch),
      processError: async (error) => errors.push(error),
    };
    client.subscribe(partitionId, handlers, { startPosition, maxWaitTimeInSeconds: 1 });
    return { events, errors };
  }

  test('gives life cycle, telemetry and twin events in order, and resumes from an offset', async () => {
    await call('POST', EVENTS, { body: '{"t":21}', headers: { 'iothub-app-Port': '2' } });
    const client = consumer();
    const partitions = await Promise.all(
      (await client.getPartitionIds()).map((id) => client.getPartitionProperties(id)),
    );
    const { partitionId } = partitions.find(({ isEmpty }) => !isEmpty);
    const { events } = read(client, partitionId, earliestEventPosition);
    await until(() => events.length === 2);
    hub.updateDesired('valve', { rate: 5 });
    await until(() => events.length === 3);
    const from = (source) => ({ 'iothub-message-source': source, 'iothub-connection-device-id': 'valve' });
    expect(events).toMatchObject([
      { systemProperties: from('deviceLifecycleEvents'), properties: { opType: 'createDeviceIdentity' } },
      { systemProperties: from('Telemetry'), properties: { Port: '2' }, body: { t: 21 }, sequenceNumber: 1 },
      {
        systemProperties: from('twinChangeEvents'),
        body: { properties: { desired: { rate: 5, $version: 2 } } },
      },
    ]);
    const resumed = read(consumer(), partitionId, { offset: events[1].offset });
    expect((await until(() => resumed.events[0])).sequenceNumber).toBe(2);
  });

  test('refuses an unknown consumer group and an old key', async () => {
    const { errors } = read(consumer('unknown'), '0', earliestEventPosition);
    expect((await until(() => errors[0])).code).toBe('MessagingEntityNotFoundError');
    const old = hub.eventHubsConnectionString;
    hub.rotatePolicyKey('service');
    await expect(consumer('$Default', old).getPartitionIds()).rejects.toThrow('Unauthorized');
  });
});
