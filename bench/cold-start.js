// What a cold webhook loads for its first uplink: the bundle, beside the same SDKs from node_modules.
const { execFile } = require('node:child_process');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { APP_DIR, startSandbox } = require('../dist/sandbox/sandbox');
const { traceLoads } = require('../tests/support/loads');
const { until } = require('../tests/support/wait');

const BUNDLED_APP = join(APP_DIR, 'out/app');
const MAX_RATIO = 0.65;
const TIME_REQUIRES = `
  const start = performance.now();
  for (const file of process.argv.slice(1)) require(file);
  console.log(performance.now() - start);`;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Starts a worker in which only the HTTP functions run, and has it deliver one uplink. */
async function firstUplinkMs(sandbox, appDir, env = {}) {
  const start = performance.now();
  const host = await sandbox.startHost({
    appDir,
    timers: false,
    env: { ...env, 'AzureWebJobs.retry.Disabled': 'true' },
  });
  const { status } = await sandbox.tts.uplink('farm', 'meter');
  const tookMs = performance.now() - start;
  await host.stop();
  if (status !== 200) throw new Error(`a cold webhook answered ${status}`);
  return tookMs;
}

/** The files that code under `folder` requires on the way to a first uplink. */
async function loadedBy(sandbox, appDir, folder, wanted) {
  const trace = traceLoads(join(sandbox.dir, `${folder.replace(/\W/g, '')}.jsonl`));
  await firstUplinkMs(sandbox, appDir, trace.env);
  const files = trace
    .read()
    .filter(({ from, request }) => from.startsWith(join(appDir, folder)) && wanted(request))
    .map(({ from, request }) => createRequire(from).resolve(request));
  return [...new Set(files)];
}

async function requireMs(files, { env }) {
  const options = { env: { ...process.env, ...env }, timeout: 60_000 };
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', TIME_REQUIRES, ...files], options);
  return Number(stdout.trim().split('\n').at(-1));
}

async function run({ rounds = 15 } = {}) {
  const sandbox = await startSandbox();
  try {
    sandbox.addApplication('farm');
    sandbox.config.tuning = { forwardDeadlineMs: 4000 };
    sandbox.tts.addDevice('farm', 'meter');
    const provisioning = await sandbox.startHost({ timers: false });
    await sandbox.tts.uplink('farm', 'meter');
    await until(() => sandbox.hub.telemetry.length > 0);
    await provisioning.stop();

    const isChunk = (request) => request.startsWith('.');
    const sdks = [
      require.resolve('@azure/functions'),
      ...(await loadedBy(sandbox, APP_DIR, 'dist/shared', (request) => !isChunk(request))),
    ];
    const chunks = [
      join(BUNDLED_APP, 'bundle/index.js'),
      ...(await loadedBy(sandbox, BUNDLED_APP, 'bundle', isChunk)),
    ];
    const times = { sdks: [], chunks: [], unbundled: [], bundled: [] };
    for (let round = 0; round < rounds; round++) {
      times.sdks.push(await requireMs(sdks, sandbox));
      times.chunks.push(await requireMs(chunks, sandbox));
      times.unbundled.push(await firstUplinkMs(sandbox, APP_DIR));
      times.bundled.push(await firstUplinkMs(sandbox, BUNDLED_APP));
    }
    const row = (name, baselines, values, most, detail) => {
      const [baseline, value] = [baselines, values].map((each) => Math.round(median(each)));
      const ratio = value / baseline;
      return { name, baseline, value, ratio, target: `ratio at most ${most}`, met: ratio <= most, detail };
    };
    const loaded = `${chunks.length} chunks, with the connector and its configuration; unbundled: ${sdks.length} imports alone`;
    return [
      row('Loading a cold webhook, ms', times.sdks, times.chunks, MAX_RATIO, loaded),
      row('Process start to first uplink, ms', times.unbundled, times.bundled, 1, `median of ${rounds}`),
    ];
  } finally {
    await sandbox.stop();
  }
}

module.exports = { run };
