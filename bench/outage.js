// The webhook while the hub is down, and the draining of the backlog afterwards.
const { QUEUES } = require('../dist/shared/store/names');
const { Queue } = require('../dist/shared/store/queue');
const { postUplinks } = require('./support/load');
const { percentile, row, secondsUntil, withSystem } = require('./support/system');

const BACKLOG = 10_000;
const ROUNDS = 10;
const CONNECTIONS = 8;
/** One unit of S1. */
const SENDS_PER_SECOND = 100;

async function measure({ deviceIds, secret, account, ask, host }) {
  const webhook = await host('dist/functions/webhook.js');
  const bare = await host('bench/support/bare/enqueue.js');
  const post = (to, count, statuses) =>
    postUplinks(to, { deviceIds, secret, count, connections: CONNECTIONS, statuses });
  const lengthOf = (name) => new Queue(account.queue(name)).length();
  await post(webhook, deviceIds.length, [200, 202]);

  // A hub that hangs is the worst kind. The first uplinks, which find that out, are counted too.
  await ask('faults', { faults: { outage: 'hang' } });
  const ours = [];
  const baseline = [];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(...(await post(webhook, BACKLOG / ROUNDS, [202])).timesMs);
    baseline.push(...(await post(bare, BACKLOG / ROUNDS, [202])).timesMs);
  }
  await Promise.all([webhook.stop(), bare.stop()]);

  const dequeue = await host('bench/support/bare/dequeue.js');
  const azuritePerSecond = BACKLOG / (await secondsUntil(async () => (await lengthOf('bare')) === 0));
  await dequeue.stop();

  await ask('faults', { faults: { outage: false } });
  const before = (await ask('counts')).telemetry;
  await host('dist/functions/retry.js');
  const seconds = await secondsUntil(async () => (await ask('counts')).telemetry - before >= BACKLOG);
  await secondsUntil(async () => (await lengthOf(QUEUES.retry)) === 0);

  const waited = ours.filter((ms) => ms > 1000).length;
  return [
    row(
      'Webhook p99 while the hub is down, ms',
      percentile(baseline, 0.99),
      percentile(ours, 0.99),
      { most: 2 },
      `${BACKLOG} uplinks, ${CONNECTIONS} at a time; ${waited} waited out the deadline`,
    ),
    row(
      `Draining a backlog of ${BACKLOG}, a second`,
      Math.min(SENDS_PER_SECOND, azuritePerSecond),
      BACKLOG / seconds,
      { least: 0.7 },
      `throttle: ${SENDS_PER_SECOND} a second; Azurite alone: ${Math.round(azuritePerSecond)}`,
    ),
  ];
}

const system = {
  devices: 200,
  settings: { commands: { mode: 'off' } },
  limits: { sendsPerSecond: SENDS_PER_SECOND },
};

module.exports = { run: () => withSystem(system, measure) };
