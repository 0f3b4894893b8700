// The registry sync: a new fleet against the rate limit, and what an unchanged pass costs.
const { startChild } = require('./support/child');

const MAX_OVER_LIMIT = 1.15;
const MAX_PASSES = 3;

const fleetOf = (count) =>
  Array.from({ length: count }, (_, index) => ({
    device: `meter-${index}`,
    devEui: `02AB${String(index).padStart(12, '0')}`,
  }));

async function run({
  newDevices = 1000,
  fleet = 10_000,
  registrationsPerMinute = 200,
  latencyMs = 4000,
} = {}) {
  const devices = fleetOf(fleet);
  const services = startChild(require.resolve('./support/sync-services'));
  let connector;
  try {
    const address = await services.ask({ type: 'start', registrationsPerMinute, latencyMs });
    connector = startChild(require.resolve('./support/sync-connector'));
    await connector.ask({ type: 'start', ...address });
    await services.ask({ type: 'add', devices: devices.slice(0, newDevices) });

    const startedAtMs = performance.now();
    let passes = 1;
    while ((await connector.ask({ type: 'pass' })).pending > 0 && passes < MAX_PASSES) passes++;
    const seconds = Math.round((performance.now() - startedAtMs) / 100) / 10;
    const first = await services.ask({ type: 'counts' });
    if (first.inHub !== newDevices)
      throw new Error(`${first.inHub} of ${newDevices} devices were provisioned`);

    const rest = devices.slice(newDevices);
    await services.ask({ type: 'add', devices: rest });
    await connector.ask({ type: 'copyRecord', like: devices[0].device, devices: rest });
    const report = await connector.ask({ type: 'pass' });
    if (report.enabled !== fleet) throw new Error(`the pass saw ${report.enabled} of ${fleet} devices`);
    const calls = (await services.ask({ type: 'counts' })).azureCalls - first.azureCalls;

    const limitSeconds = (newDevices / registrationsPerMinute) * 60;
    return [
      {
        name: `Seconds to provision ${newDevices} new devices`,
        baseline: limitSeconds,
        value: seconds,
        ratio: seconds / limitSeconds,
        target: `at most ${MAX_OVER_LIMIT} times what ${registrationsPerMinute} registrations a minute allow`,
        met: seconds / limitSeconds <= MAX_OVER_LIMIT,
        detail: `DPS takes ${latencyMs} ms each; passes, back to back: ${passes}; calls throttled: ${first.throttled}`,
      },
      {
        name: `DPS and hub calls in an unchanged pass over ${fleet} devices`,
        baseline: fleet,
        value: calls,
        ratio: calls / fleet,
        target: 'none, where registering every device on each pass takes one each',
        met: calls === 0,
        detail: `the pass took ${report.endedAtMs - report.startedAtMs} ms`,
      },
    ];
  } finally {
    await connector?.stop();
    await services.ask({ type: 'stop' }).finally(() => services.stop());
  }
}

module.exports = { run };
