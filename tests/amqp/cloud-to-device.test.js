const { lockTokenOf, toCloudMessage } = require('../../dist/shared/systems/azure/amqp/to-cloud-message');
const { until } = require('../support/wait');
const { MINUTE_MS, received, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

describe('cloud-to-device messages', () => {
  test('a lock token is the delivery tag as .NET reads a GUID', () => {
    const tag = Buffer.from('33221100554477668899aabbccddeeff', 'hex');
    expect(lockTokenOf(tag)).toBe('00112233-4455-6677-8899-aabbccddeeff');
    expect(tag[0]).toBe(0x33);
  });

  test('a bare message has no made-up values', () => {
    expect(toCloudMessage({ body: null, absolute_expiry_time: new Date(0) }, 'ab')).toEqual({
      lockToken: '6162',
      deliveryCount: 0,
      properties: {},
      body: Buffer.alloc(0),
    });
  });

  test('a message arrives whole, and is settled once', async () => {
    const { hub, up } = await startRig();
    const device = await up('valve');
    const body = Buffer.from(Array.from({ length: 60_000 }, (_, index) => index % 256));
    const properties = { Port: '2', 'method-name': 'Open' };
    const sent = hub.sendToDevice('valve', {
      body,
      properties,
      messageId: 'm-1',
      ack: 'full',
      ttlMs: 600_000,
    });
    const message = await received(device, 1);
    expect(message).toEqual({
      lockToken: expect.stringMatching(/^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}$/),
      sequenceNumber: sent.sequenceNumber,
      enqueuedAtMs: sent.enqueuedAtMs,
      expiresAtMs: sent.expiresAtMs,
      deliveryCount: 0,
      messageId: 'm-1',
      properties,
      body,
    });
    expect(await device.link.settle('no-such-token', 'complete')).toBe(false);
    expect(await device.link.settle(message.lockToken, 'complete')).toBe(true);
    expect(await device.link.settle(message.lockToken, 'reject')).toBe(false);
    expect(await until(() => sent.outcome)).toBe('Success');
  });

  test.each([1, 3])('with a prefetch of %i, credit returns when the handler ends', async (prefetch) => {
    const { hub, up } = await startRig({ prefetch });
    const releases = [];
    await up('valve', { onMessage: () => new Promise((resolve) => releases.push(resolve)) });
    const sent = Array.from({ length: 5 }, () => hub.sendToDevice('valve', { body: 'x' }));
    const locked = () => sent.filter(({ deliveries }) => deliveries > 0).length;
    await until(() => releases.length === prefetch);
    await hub.invokeMethod('valve', 'ping');
    expect(locked()).toBe(prefetch);
    releases[0]();
    await until(() => releases.length === prefetch + 1);
    expect(locked()).toBe(prefetch + 1);
  });

  test('outcomes given in one tick stay apart', async () => {
    const { hub, up } = await startRig();
    const device = await up('valve');
    const settlements = ['complete', 'reject', 'reject', 'complete', 'reject', 'complete'];
    const sent = settlements.map(() => hub.sendToDevice('valve', { body: 'x' }));
    await received(device, sent.length);
    await Promise.all(
      settlements.map((how, index) => device.link.settle(device.messages[index].lockToken, how)),
    );
    await until(() => sent.every(({ outcome }) => outcome));
    expect(sent.map(({ outcome }) => outcome)).toEqual(
      settlements.map((how) => (how === 'complete' ? 'Success' : 'Rejected')),
    );
  });

  test.each([
    ['new', 'refused', false],
    ['new', 'detach', true],
    ['same', 'honoured', false],
  ])(
    'a held message comes again (token %s, late settle %s)',
    async (lockTokenOnRedelivery, lateSettle, deliveryCountStaysZero) => {
      const { hub, clock, up } = await startRig({
        unverified: { lockTokenOnRedelivery, lateSettle, deliveryCountStaysZero },
      });
      const device = await up('valve');
      const sent = hub.sendToDevice('valve', { body: 'x' });
      for (let count = 1; count < 4; count++) {
        await received(device, count);
        clock.advance(MINUTE_MS);
      }
      const last = await received(device, 4);
      expect(last).toMatchObject({
        sequenceNumber: sent.sequenceNumber,
        deliveryCount: deliveryCountStaysZero ? 0 : 3,
      });
      const stale = device.messages.filter(({ lockToken }) => lockToken !== last.lockToken);
      expect(
        await Promise.all(stale.map(({ lockToken }) => device.link.settle(lockToken, 'reject'))),
      ).toEqual(lockTokenOnRedelivery === 'new' ? [false, false, false] : []);
      expect(await device.link.settle(last.lockToken, 'complete')).toBe(true);
      expect(await until(() => sent.outcome)).toBe('Success');
      expect(device.codes()).toEqual([]);
    },
  );

  test('a redelivery supersedes a lock that has not run out by our clock', async () => {
    const { hub, clock, up } = await startRig({ limits: { lockMs: 20_000 } });
    const device = await up('valve');
    hub.sendToDevice('valve', { body: 'x' });
    const first = await received(device, 1);
    clock.advance(20_000);
    await received(device, 2);
    expect(await device.link.settle(first.lockToken, 'complete')).toBe(false);
  });

  test('a link goes on through thousands of deliveries whose locks ran out', async () => {
    const { hub, up, hurry } = await startRig({
      limits: { maxDeliveryCount: 100, ttlMs: 1000 * MINUTE_MS, lockMs: 1000 },
    });
    const device = await up('valve');
    for (let count = 0; count < 50; count++) hub.sendToDevice('valve', { body: 'x' });
    await hurry(() => device.messages.length > 2200);
    expect(device.codes()).toEqual([]);
  });

  test('an expired lock cannot be settled, and does not stall the messages after it', async () => {
    const { hub, clock, up } = await startRig({ limits: { maxDeliveryCount: 1 } });
    const total = 2200;
    let held;
    let completed = 0;
    const device = await up('valve', {
      async onMessage({ lockToken }) {
        held ??= lockToken;
        if (lockToken === held || !(await device.link.settle(lockToken, 'complete'))) return;
        if (++completed < total) hub.sendToDevice('valve', { body: 'x' });
      },
    });
    hub.sendToDevice('valve', { body: 'held' });
    await until(() => held);
    clock.advance(MINUTE_MS);
    expect(await device.link.settle(held, 'complete')).toBe(false);
    hub.sendToDevice('valve', { body: 'x' });
    await until(() => completed === total);
    expect(device.codes()).toEqual([]);
  });

  test.each(['atOnce', 'afterLock'])('a lock dies with its link (requeued %s)', async (requeueOnLinkLoss) => {
    const { hub, up, hurry } = await startRig({ unverified: { requeueOnLinkLoss } });
    const device = await up('valve');
    const sent = hub.sendToDevice('valve', { body: 'x' });
    const first = await received(device, 1);
    hub.dropConnections();
    await hurry(() => device.messages.length === 2);
    expect(await device.link.settle(first.lockToken, 'reject')).toBe(false);
    expect(await device.link.settle(device.messages[1].lockToken, 'complete')).toBe(true);
    expect(await until(() => sent.outcome)).toBe('Success');
  });
});
