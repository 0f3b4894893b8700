const { until } = require('../support/wait');
const { FRAMES, MINUTE_MS, allCodes, roundTrip, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

describe("one device's failure", () => {
  const evictions = [
    ['disabled', { disabledDevice: 403 }, 'device_disabled', (hub) => hub.devices.setEnabled('bad', false)],
    [
      'disabled, answered with 401',
      { disabledDevice: 401 },
      'device_unknown',
      (hub) => hub.devices.setEnabled('bad', false),
    ],
    ['deleted', { unknownDevice: 404 }, 'device_unknown', (hub) => hub.devices.remove('bad')],
    [
      'deleted, answered with 401',
      { unknownDevice: 401 },
      'device_unknown',
      (hub) => hub.devices.remove('bad'),
    ],
  ];

  describe.each(FRAMES)('signalled by %s', (deviceFailure) => {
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
