// The webhook while the hub is down, and the draining of the backlog afterwards.
const { postUplinks } = require('./support/load');
const { percentile, row, secondsUntil, withSystem } = require('./support/system');

const BACKLOG = 10_000;
const ROUNDS = 10;
const CONNECTIONS = 8;
/** One unit of S1. */
const SENDS_PER_SECOND = 100;
const LEAST_SHARE = 0.7;

async function measure({ deviceIds, secret, account, ask, host }) {
  const webhook = await host('dist/functions/webhook.js');
  const bare = await host('bench/support/bare/enqueue.js');
  const post = (to, count, statuses) =>
    postUplinks(to, { deviceIds, secret, count, connections: CONNECTIONS, statuses });
  await post(webhook, deviceIds.length, [200, 202]);

  // A hub that hangs is the worst kind. The first uplinks, which find that out, are counted too.
  await ask('faults', { faults: { outage: 'hang' } });
  const ours = [];
  const baseline = [];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(...(await post(webhook, BACKLOG / ROUNDS, [202])).timesMs);
    baseline.push(...(await post(bare, BACKLOG / ROUNDS, [202])).timesMs);
  }
  await webhook.stop();
  // Azurite slows with every message that it holds, in any queue, so each backlog is drained alone.
  await account.queue('bare')((client) => client.clearMessages());

  await ask('faults', { faults: { outage: false } });
  const before = (await ask('counts')).telemetry;
  const retry = await host('dist/functions/retry.js');
  const perSecond =
    BACKLOG / (await secondsUntil(async () => (await ask('counts')).telemetry - before >= BACKLOG));
  await retry.stop();

  // Azurite could only lower the baseline, so it is measured only where that might decide.
  let azuritePerSecond = Infinity;
  if (perSecond < LEAST_SHARE * SENDS_PER_SECOND) {
    await post(bare, BACKLOG, [202]);
    const dequeue = await host('bench/support/bare/dequeue.js');
    azuritePerSecond =
      BACKLOG /
      (await secondsUntil(() => dequeue.logs.some(({ message }) => message === `${BACKLOG} taken`)));
  }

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
      perSecond,
      { least: LEAST_SHARE },
      `throttle: ${SENDS_PER_SECOND} a second${Number.isFinite(azuritePerSecond) ? `; Azurite alone: ${Math.round(azuritePerSecond)}` : ''}`,
    ),
  ];
}

const system = {
  devices: 200,
  settings: { commands: { mode: 'off' } },
  limits: { sendsPerSecond: SENDS_PER_SECOND },
};

module.exports = { run: () => withSystem(system, measure) };
