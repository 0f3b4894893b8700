// Sockets and memory of listening devices: the multiplexing transport beside the stock SDK.
const { startChild } = require('./support/child');

const DEVICES = 10_000;
const STOCK_DEVICES = 1000;
const MAX_SOCKETS = 100;
const MAX_RSS_KB = 50;

/** Measured after every device has completed a message, which shows that all of them were listening. */
async function measure(transport, devices) {
  const deviceIds = Array.from({ length: devices }, (_, index) => `meter-${index}`);
  const hub = startChild(require.resolve('./support/listen-hub'));
  const listener = startChild(require.resolve('./support/listen-devices'));
  try {
    const address = await hub.ask({ type: 'start', deviceIds });
    const before = await listener.ask({ type: 'listen', transport, deviceIds, ...address });
    const { completed } = await hub.ask({ type: 'send', deviceIds });
    if (completed !== devices) throw new Error(`${transport}: ${completed} of ${devices} devices answered`);
    const after = await listener.ask({ type: 'usage' });
    const kbEach = (name) => Math.round((after[name] - before[name]) / devices / 102.4) / 10;
    return { sockets: after.sockets - before.sockets, rssKb: kbEach('rss'), heapKb: kbEach('heapUsed') };
  } finally {
    await Promise.all([listener.stop(), hub.stop()]);
  }
}

async function run() {
  const stock = await measure('stock', STOCK_DEVICES);
  const ours = await measure('multiplexed', DEVICES);
  const row = (name, baseline, value, rest) => ({ name, baseline, value, ratio: value / baseline, ...rest });
  return [
    row('Sockets per listening device', stock.sockets / STOCK_DEVICES, ours.sockets / DEVICES, {
      target: `at most ${MAX_SOCKETS} sockets for ${DEVICES} devices`,
      met: ours.sockets <= MAX_SOCKETS,
      detail: `${ours.sockets} sockets for ${DEVICES} devices; stock SDK: ${stock.sockets} for ${STOCK_DEVICES}`,
    }),
    row('RSS per listening device, KB', stock.rssKb, ours.rssKb, {
      target: `at most ${MAX_RSS_KB} KB`,
      met: ours.rssKb <= MAX_RSS_KB,
      detail: `heap ${ours.heapKb} KB each at ${DEVICES} devices; stock SDK: ${stock.heapKb} KB at ${STOCK_DEVICES}`,
    }),
  ];
}

module.exports = { run };
