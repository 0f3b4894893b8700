const { Client } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const fc = require('fast-check');
const rhea = require('rhea');
const { fromCondition, fromStatus } = require('../../dist/shared/systems/azure/amqp/failures');
const { Pacer } = require('../../dist/shared/systems/azure/amqp/pacer');
const { Recovery } = require('../../dist/shared/systems/azure/amqp/recovery');
const { lockTokenOf, toCloudMessage } = require('../../dist/shared/systems/azure/amqp/to-cloud-message');
const { ConnectorError } = require('../../dist/shared/helpers/errors');
const { sleep, until } = require('../support/wait');
const { ManualClock, seededRandom, startRig, stopRigs } = require('./rig');

const MINUTE_MS = 60_000;
const FRAMES = ['detach', 'end', 'close'];

afterEach(stopRigs);

const received = (device, count) =>
  until(() => device.messages.length >= count && device.messages[count - 1]);
const allCodes = (devices) => [...new Set(devices.flatMap((device) => device.codes()))];

/** Shows that a link works, not just that it says so. */
async function roundTrip(hub, device) {
  const count = device.messages.length;
  const sent = hub.sendToDevice(device.identity.deviceId, { body: 'ping' });
  await device.link.settle((await received(device, count + 1)).lockToken, 'complete');
  return until(() => sent.outcome);
}

describe('on the wire', () => {
  test('the links and their properties are those of the stock transport', async () => {
    const { tap, up } = await startRig({ tapped: true });
    const attaches = () =>
      tap.sent
        .splice(0)
        .filter(({ kind }) => kind === 'attach')
        .map(({ performative: { role, source, target, snd_settle_mode, rcv_settle_mode, properties } }) => {
          const { 'com.microsoft:client-version': client, ...rest } = properties;
          const link = {
            address: (role ? source : target).value[0].value,
            role,
            snd_settle_mode,
            rcv_settle_mode,
          };
          const text = JSON.stringify([link, typeof client, Object.entries(rest).sort()]);
          return text.replace(/[0-9a-f-]{36}/, 'GUID');
        })
        .sort();

    const { link, identity } = await up('pump', { twin: true });
    const ours = attaches();
    await link.close();

    const address = `HostName=127.0.0.1;GatewayHostName=127.0.0.1:${tap.port}`;
    const stock = Client.fromConnectionString(
      `${address};DeviceId=pump;SharedAccessKey=${identity.key}`,
      Amqp,
    );
    try {
      await stock.open();
      stock.on('message', () => undefined);
      stock.onDeviceMethod('reboot', () => undefined);
      await stock.getTwin();
      expect(ours).toHaveLength(7);
      expect(ours).toEqual(attaches());
    } finally {
      await stock.close();
    }
  });

  test('the model id reaches the hub', async () => {
    const { hub, up } = await startRig();
    await up('pump', { modelId: 'dtmi:farm:pump;1' });
    expect(hub.devices.get('pump').modelId).toBe('dtmi:farm:pump;1');
  });

  test('devices share connections, and an empty connection closes', async () => {
    const { tap, links, fleet } = await startRig({ tapped: true, devicesPerConnection: 10 });
    const devices = await fleet(25);
    expect(links.counts()).toEqual({ devices: 25, up: 25, connections: 3 });
    expect(tap.sent.filter(({ kind }) => kind === 'begin')).toHaveLength(25 + 3);
    await Promise.all(devices.slice(0, 20).map(({ link }) => link.close()));
    await until(() => tap.openSockets() === 1 && links.counts().connections === 1);
    expect(links.counts()).toEqual({ devices: 5, up: 5, connections: 1 });
    expect(allCodes(devices)).toEqual([]);
  });

  test('close drops every socket without waiting for the hub, and nothing comes back', async () => {
    const { hub, tap, clock, links, fleet, listen } = await startRig({
      tapped: true,
      devicesPerConnection: 2,
    });
    const devices = await fleet(6);
    hub.freezeConnections();
    devices.push(listen('late'));
    const closing = links.close();
    expect(links.counts()).toEqual({ devices: 0, up: 0, connections: 0 });
    await closing;
    clock.advance(120 * MINUTE_MS);
    await until(() => tap.openSockets() === 0);
    expect(links.counts().connections).toBe(0);
    expect(allCodes(devices)).toEqual([]);
    expect(() => listen('later')).toThrow('no link');
  });

  test('a closed connection leaves no timer to keep the process alive', async () => {
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const { hub, links, fleet } = await startRig({ devicesPerConnection: 1 });
    const before = timers();
    await Promise.all((await fleet(5)).map(({ link }) => link.close()));
    await until(() => links.counts().connections + hub.sockets.amqp === 0);
    await until(() => timers() <= before, { timeoutMs: 10_000 });
    expect(timers()).toBeLessThanOrEqual(before);
  });

  test('at most 20 tokens are in flight on a connection', async () => {
    const { hub, tap, up, listen } = await startRig({ tapped: true });
    await up('first');
    const tokens = () => tap.sent.filter(({ kind }) => kind === 'transfer').length - 1;
    tap.cutNextFrame = true;
    for (let index = 0; index < 50; index++) listen(`meter-${index}`);
    await until(() => tokens() >= 20);
    await sleep(200);
    expect(hub.requests.putToken - 1).toBeLessThanOrEqual(20);
    expect(tokens()).toBe(20);
  });
});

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
    const sent = hub.sendToDevice('valve', { body, properties, messageId: 'm-1', ack: 'full' });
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

describe('methods and twins', () => {
  test('any name reaches the handler, call after call', async () => {
    const { hub, up } = await startRig();
    await up('valve');
    for (let round = 0; round < 5; round++) {
      for (const name of ['open', '__proto__', 'pump*start']) {
        const answer = await hub.invokeMethod('valve', name, { round });
        expect(answer).toEqual({ status: 200, payload: { name, text: `{"round":${round}}` } });
      }
    }
  });

  test('a body that is empty or not JSON reaches the handler as it is', async () => {
    const { hub, up } = await startRig();
    const payloads = [];
    await up('valve', {
      onMethod: async (_name, payload) => ({ status: 200, body: { nth: payloads.push(payload) } }),
    });
    const bodies = [Buffer.alloc(0), Buffer.from('{not json'), Buffer.from([0xff, 0])];
    // The hub's own calls are always JSON.
    const outlet = hub.gateway.presence.outlet('valve', 'methods/devicebound');
    for (const body of [undefined, ...bodies.map(rhea.message.data_section)]) {
      outlet.push({ body, correlation_id: 'call', application_properties: { 'IoThub-methodname': 'open' } });
    }
    await until(() => payloads.length === 4);
    expect(payloads).toEqual([Buffer.alloc(0), ...bodies]);
  });

  test('handlers that throw are contained', async () => {
    const { hub, up, hurry, handlerErrors } = await startRig();
    const throws = (name) => () => {
      throw new Error(name);
    };
    const names = ['onUp', 'onDown', 'onMessage', 'onMethod'];
    const handlers = Object.fromEntries(names.map((name) => [name, throws(name)]));
    const twin = { onTwin: throws('onTwin'), onDesired: async () => throws('onDesired')() };
    const { link } = await up('valve', { ...handlers, twin });
    const sent = [1, 2].map(() => hub.sendToDevice('valve', { body: 'x' }));
    hub.updateDesired('valve', { level: 1 });
    expect((await hub.invokeMethod('valve', 'open')).status).toBe(500);
    await until(() => sent[1].deliveries === 1);
    hub.dropConnections();
    await until(() => !link.up);
    await hurry(() => link.up);
    expect(new Set(handlerErrors.map(({ message }) => message))).toEqual(
      new Set([...names, 'onTwin', 'onDesired']),
    );
  });

  test('the twin is read at each attach, patched and followed', async () => {
    const { hub, up, hurry } = await startRig();
    hub.devices.add('valve');
    hub.updateDesired('valve', { level: 1 });
    const device = await up('valve', { twin: true });
    expect(device.twins).toEqual([{ desired: { level: 1, $version: 2 }, reported: { $version: 1 } }]);

    hub.emit('desired', 'valve', { level: 1, $version: 2 });
    hub.updateDesired('valve', { level: null });
    await device.link.report({ update: 'yes' });
    expect(device.patches).toEqual([{ level: null, $version: 3 }]);
    await expect(device.link.report({ 'a.b': 1 })).rejects.toMatchObject({
      code: 'hub_refused',
      retryable: false,
    });

    hub.dropConnections();
    await until(() => !device.link.up);
    await expect(device.link.report({})).rejects.toMatchObject({ code: 'link_down', retryable: true });
    await hurry(() => device.twins.length === 2);
    expect(device.twins[1].reported).toEqual({ update: 'yes', $version: 2 });
  });

  test('without twin handlers the twin is left alone', async () => {
    const { hub, up } = await startRig();
    const { link } = await up('valve');
    await expect(link.report({})).rejects.toMatchObject({ code: 'twin_off' });
    expect(hub.requests.twin).toBe(0);
  });
});

describe('tokens', () => {
  /** Lets each renewal that falls due finish before the clock moves on. */
  async function live({ hub, clock }, minutes, deviceId) {
    const putTokens = [];
    for (let minute = 0; minute < minutes; minute++) {
      clock.advance(MINUTE_MS);
      await hub.invokeMethod(deviceId, 'ping');
      putTokens.push(hub.requests.putToken);
    }
    return putTokens;
  }

  test('are renewed at scattered times, with the newest key, and no link drops', async () => {
    const rig = await startRig();
    const devices = await rig.fleet(20);
    devices[0].identity.key = rig.hub.devices.add('meter-0', Buffer.from('rotated').toString('base64')).key;
    const putTokens = await live(rig, 130, 'meter-0');
    expect(putTokens[25]).toBe(20);
    expect(new Set(putTokens.slice(25, 50)).size).toBeGreaterThan(6);
    expect(putTokens[50]).toBe(40);
    expect(allCodes(devices)).toEqual([]);
  });

  test('a temporary failure of the identity does not cost the link', async () => {
    const rig = await startRig();
    let asked = 0;
    const device = rig.listen('valve', {
      async identity() {
        if ([2, 3].includes(++asked)) throw new Error('Storage is down');
        return device.identity;
      },
    });
    await rig.allUp([device]);
    await live(rig, 65, 'valve');
    expect(asked).toBeGreaterThanOrEqual(4);
    expect(device.codes()).toEqual([]);
  });

  test('a device follows its identity to another hub', async () => {
    const [first, second] = [await startRig(), await startRig()];
    const device = await first.up('valve');
    second.hub.devices.add('valve', device.identity.key);
    Object.assign(device.identity, { hub: second.hub.host, amqpPort: second.hub.amqpPort });
    first.clock.advance(46 * MINUTE_MS);
    await first.hurry(() => device.ups === 2);
    expect(device.codes()).toEqual(['link_moved']);
    expect(await roundTrip(second.hub, device)).toBe('Success');
  });

  test('an identity that names a time to wait is not asked sooner', async () => {
    const { clock, listen } = await startRig();
    const busy = new ConnectorError('dps_throttled', 'Later', {
      retryable: true,
      retryAfterMs: 10 * MINUTE_MS,
    });
    const device = listen('valve', { identity: () => Promise.reject(busy) });
    await until(() => device.downs.length === 1);
    clock.advance(9 * MINUTE_MS);
    await sleep(20);
    expect(device.downs).toEqual([busy]);
    clock.advance(2 * MINUTE_MS);
    await until(() => device.downs.length === 2);
  });
});

describe("one device's failure", () => {
  const evictions = [
    ['disabled', { disabledDevice: 403 }, 'device_disabled', (hub) => hub.devices.setEnabled('bad', false)],
    [
      'disabled, told as 401',
      { disabledDevice: 401 },
      'device_unknown',
      (hub) => hub.devices.setEnabled('bad', false),
    ],
    ['deleted', { unknownDevice: 404 }, 'device_unknown', (hub) => hub.devices.remove('bad')],
    ['deleted, told as 401', { unknownDevice: 401 }, 'device_unknown', (hub) => hub.devices.remove('bad')],
  ];

  describe.each(FRAMES)('told by %s', (deviceFailure) => {
    // The first close cannot be helped. It is never reported as the neighbour's own fault.
    const neighboursHear = deviceFailure === 'close' ? ['connection_closed'] : [];

    test.each(evictions)('%s: it backs off alone, and comes back', async (_name, unverified, code, evict) => {
      const { hub, fleet, up, hurry } = await startRig({ unverified: { deviceFailure, ...unverified } });
      const neighbours = await fleet(12);
      const bad = await up('bad');
      const refusals = () => bad.codes().filter((each) => each === code).length;
      evict(hub);
      await hurry(() => refusals() >= 2 && neighbours.every(({ link }) => link.up));
      const downs = neighbours.map((device) => device.downs.length);
      await hurry(() => refusals() >= 5, 5000);
      hub.devices.add('bad', bad.identity.key);
      hub.devices.setEnabled('bad', true);
      await hurry(() => bad.link.up, 10_000);

      expect(neighbours.map((device) => device.downs.length)).toEqual(downs);
      expect(allCodes(neighbours)).toEqual(neighboursHear);
      expect(await roundTrip(hub, neighbours[0])).toBe('Success');
      expect(await roundTrip(hub, bad)).toBe('Success');
    });

    test('a stolen link is left to the other client for a while', async () => {
      const { hub, clock, up, newLinks } = await startRig({ unverified: { deviceFailure } });
      const ours = await up('valve');
      const theirs = await up('valve', { on: newLinks() });
      await until(() => ours.downs.length > 0);
      clock.advance(10_000);
      expect(await roundTrip(hub, theirs)).toBe('Success');
      expect(ours.codes()).toEqual(['link_stolen']);
      expect(theirs.codes()).toEqual([]);
      await theirs.link.close();
      clock.advance(20_000);
      await until(() => ours.link.up);
    });
  });

  test('a device that keeps closing connections once it is up ends alone, and the rest rejoin', async () => {
    const rig = await startRig({ unverified: { deviceFailure: 'close' } });
    const { hub, links, hurry } = rig;
    const [bad, ...neighbours] = await rig.fleet(30);
    const displace = async () => {
      const downs = bad.downs.length;
      hub.detachDevice('meter-0', 'amqp:link:stolen');
      await until(() => bad.downs.length > downs);
      await hurry(() => links.counts().up === 30);
      return neighbours.reduce((sum, device) => sum + device.downs.length, 0);
    };
    expect([await displace(), await displace(), await displace(), await displace()]).toEqual([
      29, 38, 38, 38,
    ]);
    expect(bad.codes()).toEqual(['connection_closed', 'connection_closed', 'link_stolen', 'link_stolen']);

    rig.clock.advance(45 * MINUTE_MS);
    await hurry(() => links.counts().up === 30 && links.counts().connections === 1);
    expect(new Set(allCodes(neighbours))).toEqual(new Set(['connection_closed', 'link_moved']));
  });

  test('a device that keeps closing connections for no stated fault ends alone too', async () => {
    const { hub, links, fleet, hurry } = await startRig({ unverified: { deviceFailure: 'close' } });
    const [bad] = await fleet(12);
    const connections = [];
    for (let closes = 1; closes <= 5; closes++) {
      hub.detachDevice('meter-0');
      await until(() => bad.downs.length === closes);
      await hurry(() => links.counts().up === 12);
      connections.push(links.counts().connections);
    }
    expect(connections.slice(0, 2)).toEqual([1, 2]);
    expect(bad.codes()).toEqual([...Array(4).fill('connection_closed'), 'link_lost']);
  });

  test('links that close while messages are on their way cost the neighbours nothing', async () => {
    const { hub, fleet } = await startRig({ prefetch: 5 });
    const [neighbour, ...leaving] = await fleet(20);
    for (const { identity } of leaving) {
      hub.sendToDevice(identity.deviceId, { body: 'x' });
      hub.invokeMethod(identity.deviceId, 'ping').catch(() => undefined);
    }
    await Promise.all(leaving.map(({ link }) => link.close()));
    expect(await roundTrip(hub, neighbour)).toBe('Success');
    expect(neighbour.codes()).toEqual([]);
  });

  test('a detached link is rebuilt', async () => {
    const { hub, fleet, hurry } = await startRig();
    const [device, neighbour] = await fleet(2);
    hub.detachDevice('meter-0');
    await hurry(() => device.ups === 2);
    expect([device.codes(), neighbour.codes()]).toEqual([['link_lost'], []]);
    expect(await roundTrip(hub, device)).toBe('Success');
  });
});

describe('the hub and the network', () => {
  test.each(FRAMES)('a Basic hub is named (%s)', async (deviceFailure) => {
    const { listen } = await startRig({ tier: 'B1', unverified: { deviceFailure } });
    const device = listen('valve');
    await until(() => device.downs.length > 0);
    expect(device.downs[0]).toMatchObject({ code: 'hub_tier', message: expect.stringContaining('Standard') });
  });

  test.each(['error', 'reset', 'hang'])(
    'an outage (%s) is told to every device, and ends',
    async (outage) => {
      const { hub, listen, hurry, links } = await startRig({
        stepTimeoutMs: 1000,
        connectionsPerSecond: 100,
      });
      hub.faults.outage = outage;
      const devices = Array.from({ length: 30 }, (_, index) => listen(`meter-${index}`));
      await until(() => devices.every((device) => device.downs.length > 0));
      expect(allCodes(devices)).toEqual(['hub_unreachable']);
      hub.faults.outage = false;
      await hurry(() => links.counts().up === 30, 500);
    },
  );

  test.each([
    ['falls silent', ({ hub }) => hub.freezeConnections()],
    ['stops in the middle of a frame', ({ tap }) => (tap.cutNextFrame = true)],
  ])('a socket that %s is noticed', async (_name, breakIt) => {
    const rig = await startRig({ tapped: true, idleTimeoutMs: 1200 });
    const device = await rig.up('valve');
    breakIt(rig);
    await until(() => device.ups >= 2 && device.link.up);
    expect(device.codes()[0]).toBe('hub_unreachable');
    expect(await roundTrip(rig.hub, device)).toBe('Success');
  });

  test('heartbeats keep a quiet socket up', async () => {
    const { up } = await startRig({ idleTimeoutMs: 2000 });
    const device = await up('valve');
    await sleep(2500);
    expect(device.codes()).toEqual([]);
  });

  test('a request that gets no answer meets its deadline', async () => {
    const { hub, up } = await startRig({ stepTimeoutMs: 1000 });
    const { link } = await up('valve', { twin: true });
    hub.freezeConnections();
    await expect(link.report({ level: 1 })).rejects.toMatchObject({ code: 'timeout', retryable: true });
  });

  // The clock waits for the sockets here, so the figures do not depend on the machine.
  test.each([
    ['knows', 20],
    ['overrates', 40],
  ])(
    'after a drop all links are back within 1.2 times a throttle that it %s',
    async (_name, connectionsPerSecond) => {
      const clock = new ManualClock();
      const limits = { connectionsPerSecond: 20, shapingMs: 0 };
      const { hub, links, listen } = await startRig({
        clock,
        connectionsPerSecond,
        limits,
      });
      const devices = Array.from({ length: 100 }, (_, index) => listen(`meter-${index}`));
      const timeToAllUp = async () => {
        const startMs = clock.now();
        while (links.counts().up < devices.length) {
          clock.advance(50);
          await sleep(0);
          await until(() => links.counts().connections === 0 || links.counts().up > 0, { everyMs: 1 });
          const witness = devices.find(({ link }) => link.up);
          // An attach takes two round trips, on the socket that these calls use.
          for (let trip = 0; witness && trip < 2; trip++)
            await hub.invokeMethod(witness.identity.deviceId, 'ping');
        }
        return clock.now() - startMs;
      };
      await timeToAllUp();
      clock.advance(2 * MINUTE_MS);
      hub.dropConnections();
      await until(() => links.counts().up === 0);
      expect(await timeToAllUp()).toBeLessThanOrEqual(1.2 * 5000);
    },
  );
});

describe('pace and back-off', () => {
  async function turnTimes(pacer, clock, count) {
    const times = [];
    for (let turn = 0; turn < count; turn++) void pacer.turn(() => true).then(() => times.push(clock.now()));
    for (await null; times.length < count; await null) clock.advance(1);
    return times;
  }

  test('turns are even, just under the limit, and slower for a while after a throttle', async () => {
    const clock = new ManualClock();
    const pacer = new Pacer(clock, 100);
    const gaps = (times) => times.slice(1).map((time, index) => time - times[index]);
    expect(new Set(gaps(await turnTimes(pacer, clock, 500)))).toEqual(new Set([10, 11]));
    pacer.slowDown();
    const slowed = gaps(await turnTimes(pacer, clock, 600));
    expect(slowed[1]).toBeGreaterThanOrEqual(13);
    expect(slowed.at(-1)).toBeLessThanOrEqual(11);
  });

  test('a refused device backs off to minutes, and an outage to seconds', () => {
    const pauses = (code) => {
      const [recovery, random] = [new Recovery(), seededRandom()];
      return Array.from({ length: 12 }, () => recovery.pauseAfter(new ConnectorError(code, ''), 0, random));
    };
    expect(pauses('device_unknown')[0]).toBeLessThanOrEqual(5000);
    expect(pauses('device_unknown').at(-1)).toBeGreaterThan(3 * MINUTE_MS);
    expect(Math.max(...pauses('device_unknown'))).toBeLessThanOrEqual(5 * MINUTE_MS);
    expect(Math.max(...pauses('hub_unreachable'))).toBeLessThanOrEqual(5000);
  });

  test('a device id that looks like an error code is not taken for one', () => {
    const description = '{"errorCode":500001,"message":"Try meter-404001 or DeviceDisabled again"}';
    expect(fromCondition({ condition: 'amqp:internal-error', description }).code).toBe('link_lost');
  });

  test('whatever the hub says becomes one short line without a token', () => {
    fc.assert(
      fc.property(fc.anything(), fc.string({ maxLength: 2000, unit: 'binary' }), (condition, text) => {
        const description = `sig=hush&${text}`;
        for (const error of [fromCondition({ condition, description }), fromStatus(500, description)]) {
          expect(error.message).toMatch(/^[^\n]{1,700}$/);
          expect(error.message).not.toContain('hush');
        }
      }),
      { seed: 1, numRuns: 100 },
    );
  });
});
