const { ConnectorError } = require('../../dist/shared/helpers/errors');
const { sleep, until } = require('../support/wait');
const { MINUTE_MS, allCodes, roundTrip, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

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
