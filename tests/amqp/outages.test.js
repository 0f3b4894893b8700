const { sleep, until } = require('../support/wait');
const { FRAMES, ManualClock, MINUTE_MS, allCodes, roundTrip, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

describe('the hub and the network', () => {
  test.each(FRAMES)('a Basic hub is named (%s)', async (deviceFailure) => {
    const { listen } = await startRig({ tier: 'B1', unverified: { deviceFailure } });
    const device = listen('valve');
    await until(() => device.downs.length > 0);
    expect(device.downs[0]).toMatchObject({ code: 'hub_tier', message: expect.stringContaining('Standard') });
  });

  test.each(['error', 'reset', 'hang'])(
    'an outage (%s) is reported to every device, and ends',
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
