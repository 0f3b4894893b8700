const { setImmediate: immediate } = require('node:timers/promises');
const { RateLimiter } = require('../../dist/shared/helpers/rate-limiter');

/** A limiter on a clock that moves only as its callers wait. */
function limiterOf(perSecond, burst) {
  const clock = { nowMs: 0, now: () => clock.nowMs };
  const limiter = new RateLimiter(clock, perSecond, burst);
  const wait = async (delayMs) => {
    await immediate();
    clock.nowMs += delayMs;
  };
  /** The times at which `count` callers, who all come now, may call. */
  const times = (count, own = wait) =>
    Promise.all(Array.from({ length: count }, () => limiter.acquire(own).then(clock.now)));
  return { clock, limiter, wait, times };
}

describe('reserve', () => {
  test('allows a burst and then spaces calls evenly, and a long rest earns only one more burst', () => {
    const { clock, limiter } = limiterOf(10, 3);
    const waits = () => Array.from({ length: 5 }, () => limiter.reserve());
    expect(waits()).toEqual([0, 0, 0, 100, 200]);
    clock.nowMs += 60_000;
    expect(waits()).toEqual([0, 0, 0, 100, 200]);
  });

  test('takes nothing when the wait would be too long', () => {
    const { limiter } = limiterOf(10);
    expect([limiter.reserve(0), limiter.reserve(99), limiter.reserve(100)]).toEqual([0, undefined, 100]);
  });
});

describe('acquire', () => {
  test('serves callers in order and evenly, after the same burst', async () => {
    expect(await limiterOf(10).times(4)).toEqual([0, 100, 200, 300]);
    expect(await limiterOf(10, 3).times(5)).toEqual([0, 0, 0, 100, 200]);
  });

  test('saves up nothing while nobody calls', async () => {
    const { clock, times } = limiterOf(100);
    await times(2);
    await immediate();
    clock.nowMs = 5000;
    expect(await times(3)).toEqual([5000, 5010, 5020]);
  });

  test('makes up for a late timer, but for no more than 100 ms', async () => {
    const { wait, times } = limiterOf(20);
    const lateMs = [0, 1000];
    const found = await times(6, (delayMs) => wait(delayMs + (lateMs.shift() ?? 0)));
    expect(found).toEqual([0, 1050, 1050, 1050, 1100, 1150]);
  });

  test('a caller that gives up leaves its place to the next', async () => {
    const { limiter, times } = limiterOf(10);
    const [first, second, third] = [
      times(1),
      limiter.acquire(() => Promise.reject(new Error('no'))),
      times(1),
    ];
    await expect(second).rejects.toThrow('no');
    expect([await first, await third]).toEqual([[0], [100]]);
  });

  test('a pause holds for a caller that is already waiting', async () => {
    const { limiter, wait, times } = limiterOf(10);
    await times(1);
    let pauses = 1;
    const found = await times(2, (delayMs) => {
      if (pauses-- > 0) limiter.pause(1000);
      return wait(delayMs);
    });
    expect(found).toEqual([1000, 1100]);
  });
});

describe('slowDown', () => {
  const gapOf = (limiter) => -limiter.reserve() + limiter.reserve();

  test('lowers the rate once for refusals that come together, and the rate grows back', () => {
    const { clock, limiter } = limiterOf(100);
    limiter.slowDown();
    limiter.slowDown();
    expect(gapOf(limiter)).toBeCloseTo(1000 / 75);
    clock.nowMs += 10_000;
    expect(gapOf(limiter)).toBeCloseTo(10);
  });

  test('goes no lower than one call a second, and never raises a slower rate', () => {
    const { clock, limiter } = limiterOf(100);
    for (let count = 0; count < 50; count++) {
      clock.nowMs += 250;
      limiter.slowDown();
    }
    expect(gapOf(limiter)).toBeCloseTo(1000);
    const slow = limiterOf(0.5).limiter;
    slow.slowDown();
    expect(gapOf(slow)).toBeCloseTo(2000);
  });
});
