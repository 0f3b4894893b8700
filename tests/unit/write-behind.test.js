const { setImmediate: settle } = require('node:timers/promises');
const { WriteBehind } = require('../../dist/shared/helpers/write-behind');

/** A buffer of lists, whose timer rings only in `ring`. */
function start(write) {
  const [alarms, errors] = [new Set(), []];
  const clock = { after: (_delayMs, action) => (alarms.add(action), () => alarms.delete(action)) };
  const merge = (older, newer) => [...older, ...newer];
  const buffer = new WriteBehind({
    clock,
    delayMs: 1,
    maxKeys: 2,
    merge,
    write,
    onError: (error) => errors.push(error.message),
  });
  async function ring() {
    for (const action of [...alarms]) if (alarms.delete(action)) action();
    await settle();
  }
  return { buffer, ring, errors, alarms };
}

test('values of one key share a write, and a key past the bound is refused', async () => {
  const written = [];
  const { buffer, ring, alarms } = start(async (value) => written.push(value));
  expect(['a', 'b', 'a', 'c'].map((key, index) => buffer.add(key, [index]))).toEqual([
    true,
    true,
    true,
    false,
  ]);
  expect(written).toEqual([]);
  await ring();
  expect([written, alarms.size]).toEqual([[[0, 2], [1]], 0]);
});

test('a value whose write fails is written again, before what came meanwhile', async () => {
  const tries = [];
  const { buffer, ring, errors } = start(async (value) => {
    if (tries.push(value) > 1) return;
    buffer.add('a', ['later']);
    throw new Error('down');
  });
  buffer.add('a', ['first']);
  await ring();
  await ring();
  expect([tries, errors]).toEqual([[['first'], ['first', 'later']], ['down']]);
});

test('a stop makes one last try, and leaves no timer', async () => {
  const { buffer, errors, alarms } = start(() => Promise.reject(new Error('down')));
  buffer.add('a', [1]);
  await buffer.stop();
  expect([errors, alarms.size]).toEqual([['down'], 0]);
});
