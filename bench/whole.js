// Every function in one process, as the size small runs them, beside the least memory that Azure offers.
const { setTimeout: sleep } = require('node:timers/promises');
const { SMALL_DEVICES } = require('../dist/cli/sizes/sizes');
const { row, secondsUntil, withSystem } = require('./support/system');

const LEAST_MEMORY_MB = 512;
const UPLINKS = 3 * SMALL_DEVICES;
const COMMANDS = 200;

const mb = (bytes) => bytes / 2 ** 20;

function run() {
  const settings = { telemetry: { tidy: true } };
  return withSystem({ devices: SMALL_DEVICES, settings }, async ({ deviceIds, ask, host }) => {
    const app = await host('out/app/bundle/index.js');
    await secondsUntil(async () => (await ask('counts')).listening === SMALL_DEVICES);
    await app.runTimer('sync');
    await ask('uplinks', { deviceIds, count: UPLINKS, url: `${app.url}/api/tts` });
    await secondsUntil(async () => (await ask('counts')).telemetry >= UPLINKS);
    await ask('commands', { deviceIds: deviceIds.slice(0, COMMANDS), pauseMs: 10 });
    await sleep(5000);
    await app.runTimer('sync');
    const status = await fetch(`${app.url}/api/status?code=${app.functionKey}`, {
      signal: AbortSignal.timeout(60_000),
    });
    if (!status.ok) throw new Error(`The status answered ${status.status}.`);
    const { peakRss, rss } = (await app.usage()).http;
    return [
      row(
        `Peak RSS of the whole connector with ${SMALL_DEVICES} listening devices, MB`,
        LEAST_MEMORY_MB,
        mb(peakRss),
        { most: 1 },
        `${UPLINKS} uplinks, ${COMMANDS} commands, two syncs and the status; ${mb(rss).toFixed(0)} MB at the end`,
      ),
    ];
  });
}

module.exports = { run };
