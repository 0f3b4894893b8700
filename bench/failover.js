// How long a device's links are down when its listener's host is stopped, and how long a drain takes.
const { setTimeout: sleep } = require('node:timers/promises');
const { startSandbox } = require('../dist/sandbox/sandbox');
const { row, secondsUntil } = require('./support/system');

const ROUNDS = 3;
const TARGET_SECONDS = { failover: 20, drain: 30 };
/** So that the stops fall in different parts of an invocation, and of the standby's polling. */
const PAUSES_MS = [500, 5500, 11_000];

/** After the last, the links come up as an invocation begins, which is the worst time for the drain that follows. */
const STOPS = {
  'a drain and a kill': (host) => host.drainAndKill(),
  'a polite stop': (host) => host.stop({ politely: true }),
};

async function run() {
  const sandbox = await startSandbox();
  try {
    sandbox.addApplication('farm', { destination: 'hub' });
    sandbox.tts.addDevice('farm', 'valve');
    const start = () => sandbox.startHost({ timers: ['listen-0'] });
    const isUp = () => sandbox.hub.isListening('valve');
    let holder = await start();
    await sandbox.tts.uplink('farm', 'valve');
    await secondsUntil(isUp, 60);
    const detail = `the longest of ${ROUNDS}, to a standby host; baseline: the target`;
    const rows = [];
    for (const [name, stop] of Object.entries(STOPS)) {
      const failovers = [];
      for (let round = 0; round < ROUNDS; round++) {
        const standby = await start();
        await sleep(PAUSES_MS[round]);
        const stopped = stop(holder);
        await secondsUntil(() => !isUp(), 60);
        failovers.push(await secondsUntil(isUp, 120));
        await stopped;
        holder = standby;
      }
      rows.push(
        row(
          `Links down after ${name}, s`,
          TARGET_SECONDS.failover,
          Math.max(...failovers),
          { most: 1 },
          detail,
        ),
      );
    }
    const drain = await secondsUntil(() => holder.drain().then(() => true));
    const begun = 'begun with an invocation; baseline: the target';
    return [...rows, row("A listener's drain, s", TARGET_SECONDS.drain, drain, { most: 1 }, begun)];
  } finally {
    await sandbox.stop();
  }
}

module.exports = { run };
