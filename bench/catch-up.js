// What receipts cost a warm uplink, how fast and in how much memory a gap is refilled, and what a quiet pass reads.
const { readFileSync, writeFileSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { row, secondsUntil, withSystem } = require('./support/system');
const { ratesInTurns, TURNS, warmed } = require('./support/turns');

const UPLINKS = 10_000;
/** One unit of S1. */
const SENDS_PER_SECOND = 100;
const DELAY_SECONDS = 3;
const TIMER = 'bench/support/catch-up-timer.js';
const WEBHOOK = 'dist/functions/webhook.js';

const settings = (catchUp) => ({ commands: { mode: 'off' }, catchUp: { enabled: true, ...catchUp } });
const pastTheDelay = () => sleep(DELAY_SECONDS * 1000 + 500);

function warmUplinks() {
  return withSystem({ devices: 200, settings: settings() }, async ({ deviceIds, secret, env, ask, host }) => {
    const config = JSON.parse(readFileSync(env.CONNECTOR_CONFIG));
    config.applications.farm.catchUp.enabled = false;
    const CONNECTOR_CONFIG = `${env.CONNECTOR_CONFIG}.off`;
    writeFileSync(CONNECTOR_CONFIG, JSON.stringify(config));
    const contender = async (more) => warmed({ host: await host(WEBHOOK, more), deviceIds, secret });
    const [off, on] = await ratesInTurns([await contender({ CONNECTOR_CONFIG }), await contender()], ask);
    const detail = `${TURNS}; baseline: with the catch-up off`;
    return row('Warm uplinks a second with receipts', off.perSecond, on.perSecond, { least: 0.95 }, detail);
  });
}

/** Has a new process refill a gap. `during` runs until that is over. */
async function refill({ deviceIds, ask, host }, count, during = () => sleep(100)) {
  const timer = await host(TIMER);
  await timer.runTimer('catch-up');
  const before = (await ask('counts')).telemetry;
  await ask('uplinks', { deviceIds, count });
  await pastTheDelay();
  let ended = false;
  const pass = timer.runTimer('catch-up').finally(() => (ended = true));
  const seconds = await secondsUntil(() => during(timer).then(() => ended));
  await pass;
  await timer.stop();
  const arrived = (await ask('counts')).telemetry - before;
  if (arrived !== count) throw new Error(`${arrived} of ${count} uplinks reached the hub`);
  return seconds;
}

function refillRate() {
  const limits = { sendsPerSecond: SENDS_PER_SECOND };
  return withSystem(
    { devices: 200, settings: settings({ delaySeconds: DELAY_SECONDS }), limits },
    async (system) => {
      const perSecond = UPLINKS / (await refill(system, UPLINKS));
      return row(
        `Refilling a gap of ${UPLINKS}, a second`,
        SENDS_PER_SECOND,
        perSecond,
        { least: 0.7 },
        "baseline: the hub's throttle",
      );
    },
  );
}

function refillMemory() {
  const top = { tuning: { sendsPerSecond: 1000 } };
  return withSystem(
    { devices: 200, settings: settings({ delaySeconds: DELAY_SECONDS }), top },
    async (system) => {
      const peakMb = async (count) => {
        let peak = 0;
        await refill(system, count, async (timer) => {
          peak = Math.max(peak, (await timer.usage()).http.heapUsed / 2 ** 20);
          await sleep(400);
        });
        return peak;
      };
      const [small, large] = [await peakMb(UPLINKS / 2), await peakMb(UPLINKS * 4)];
      const detail = `after garbage collection, twice a second; baseline: a gap of ${UPLINKS / 2}`;
      return row(`Peak heap for a gap of ${UPLINKS * 4}, MB`, small, large, { most: 1.1 }, detail);
    },
  );
}

function quietPass() {
  return withSystem(
    { devices: UPLINKS, settings: settings({ delaySeconds: DELAY_SECONDS }) },
    async ({ deviceIds, ask, host }) => {
      const [timer, webhook] = [await host(TIMER), await host(WEBHOOK)];
      await timer.runTimer('catch-up');
      await ask('uplinks', { deviceIds, count: UPLINKS, url: `${webhook.url}/api/tts` });
      await webhook.stop();
      await pastTheDelay();
      const before = (await ask('counts')).tts;
      const seconds = await secondsUntil(() => timer.runTimer('catch-up'));
      const { tts } = await ask('counts');
      if (tts.countStored === before.countStored) throw new Error('The pass did not run');
      const detail = `${tts.total - before.total} calls to TTS, in ${seconds.toFixed(1)} s; baseline: the stored uplinks`;
      return row(
        `Messages read by a quiet pass over ${UPLINKS} devices`,
        UPLINKS,
        tts.storedUplinks,
        { most: 0 },
        detail,
      );
    },
  );
}

module.exports = {
  run: async () => [await warmUplinks(), await refillRate(), await refillMemory(), await quietPass()],
};
