const { once } = require('node:events');
const rhea = require('rhea');
const { until } = require('../../support/wait');
const { EVENTS, INBOX, call, sharedConnection, startRig, statusOf, stopRig, token } = require('./rig');

let hub, clock;

beforeEach(async () => {
  ({ hub, clock } = await startRig());
});
afterEach(stopRig);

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
    const [first, second] = [hub.sendToDevice('valve', { ttlMs: 600_000 }), hub.sendToDevice('valve', {})];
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
