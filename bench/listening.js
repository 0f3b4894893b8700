// The real listener with 10,000 devices: how soon a command is pushed, and how soon the links are back.
const { percentile, row, secondsUntil, withSystem } = require('./support/system');

const FEW = 100;
const MANY = 10_000;
const WARM_UP = 50;
const COMMANDS = 400;
/** Twenty units of S1, or two of S2. */
const CONNECTIONS_PER_SECOND = 240;

function measure(devices) {
  const throttle = { connectionsPerSecond: CONNECTIONS_PER_SECOND };
  return withSystem(
    { devices, top: { tuning: throttle }, limits: throttle },
    async ({ deviceIds, ask, host }) => {
      const listening = async () => (await ask('counts')).listening;
      const listener = await host('dist/functions/listen.js');
      await secondsUntil(async () => (await listening()) === devices);
      const targets = Array.from(
        { length: WARM_UP + COMMANDS },
        (_, index) => deviceIds[(index * 37) % devices],
      );
      const { timesMs } = await ask('commands', { deviceIds: targets, pauseMs: 30 });
      const { rss } = (await listener.usage()).http;
      await ask('drop');
      const toNoticeSeconds = await secondsUntil(async () => (await listening()) < devices / 2);
      const backSeconds = toNoticeSeconds + (await secondsUntil(async () => (await listening()) === devices));
      return {
        p95Ms: percentile(timesMs.slice(WARM_UP), 0.95),
        backSeconds,
        rss,
        sockets: (await ask('counts')).sockets.amqp,
      };
    },
  );
}

async function run() {
  const few = await measure(FEW);
  const many = await measure(MANY);
  const rssKb = (many.rss - few.rss) / (MANY - FEW) / 1024;
  return [
    row(
      `C2D arrival to TTS push, p95 in ms, ${MANY} listening`,
      few.p95Ms,
      many.p95Ms,
      { most: 2 },
      `${COMMANDS} commands, one at a time; baseline: ${FEW} listening`,
    ),
    row(
      `Seconds until all ${MANY} links are back`,
      MANY / CONNECTIONS_PER_SECOND,
      many.backSeconds,
      { most: 1.2 },
      `throttle: ${CONNECTIONS_PER_SECOND} a second; ${many.sockets} sockets`,
    ),
    row(
      'RSS of the whole listener for each device, KB',
      50,
      rssKb,
      { most: 1 },
      'the transport and the device records together',
    ),
  ];
}

module.exports = { run };
