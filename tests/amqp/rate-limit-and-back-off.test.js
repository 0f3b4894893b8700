const { setImmediate: immediate } = require('node:timers/promises');
const fc = require('fast-check');
const { fromCondition, fromStatus } = require('../../dist/shared/systems/azure/amqp/failures');
const { HubPool } = require('../../dist/shared/systems/azure/amqp/pool');
const { ReconnectPolicy } = require('../../dist/shared/systems/azure/amqp/reconnect-policy');
const { ConnectorError } = require('../../dist/shared/helpers/errors');
const { ManualClock, MINUTE_MS, seededRandom } = require('./rig');

describe('rate limit and back-off', () => {
  async function attachTimes(pool, clock, count) {
    const times = [];
    for (let index = 0; index < count; index++)
      void pool.acquire(() => true).then(() => times.push(clock.now()));
    for (await immediate(); times.length < count; await immediate()) clock.advance(1);
    return times;
  }

  test('attaches are evenly spaced, just under the limit, and slower for a while after a throttle', async () => {
    const clock = new ManualClock();
    const pool = new HubPool({}, { clock, connectionsPerSecond: 100 });
    const gaps = (times) => times.slice(1).map((time, index) => time - times[index]);
    expect(new Set(gaps(await attachTimes(pool, clock, 500)))).toEqual(new Set([10, 11]));
    pool.limiter.slowDown();
    const slowed = gaps(await attachTimes(pool, clock, 600));
    expect(slowed[1]).toBeGreaterThanOrEqual(13);
    expect(slowed.at(-1)).toBeLessThanOrEqual(11);
  });

  test('a refused device backs off to minutes, and an outage to seconds', () => {
    const pauses = (code) => {
      const [policy, random] = [new ReconnectPolicy(), seededRandom()];
      return Array.from({ length: 12 }, () => policy.pauseAfter(new ConnectorError(code, ''), 0, random));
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
