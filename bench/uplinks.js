// Warm uplinks a second: against a bare forwarder, and over 10,000 devices against 200.
const { postUplinks } = require('./support/load');
const { percentile, row, withSystem } = require('./support/system');

const FEW = 200;
const MANY = 10_000;
const ROUNDS = 7;
const CONNECTIONS = 100;
const MAX_SOCKETS = 64;
const MAX_RSS_KB = 15;

async function measure({ deviceIds, secret, ask, host }) {
  const contenders = {
    many: { main: 'dist/functions/webhook.js', deviceIds },
    few: { main: 'dist/functions/webhook.js', deviceIds: deviceIds.slice(0, FEW) },
    bare: { main: 'bench/support/bare/forward.js', deviceIds: deviceIds.slice(0, FEW) },
  };
  const post = (contender, more) =>
    postUplinks(contender.host, {
      ...contender,
      secret,
      count: MANY,
      connections: CONNECTIONS,
      statuses: [200],
      ...more,
    });
  let sockets;
  for (const contender of Object.values(contenders)) {
    Object.assign(contender, { host: await host(contender.main), rates: [], cpuUs: [] });
    await post(contender, { connections: 8, statuses: [200, 202] });
    await post(contender);
    sockets ??= (await ask('counts')).sockets.https;
  }
  // In turns, so that a change in the machine's speed falls on all three alike.
  const before = (await ask('counts')).telemetry;
  for (let round = 0; round < ROUNDS; round++) {
    for (const contender of Object.values(contenders)) {
      const start = (await contender.host.usage()).http;
      contender.rates.push((await post(contender)).perSecond);
      contender.usage = (await contender.host.usage()).http;
      contender.cpuUs.push((contender.usage.cpuMicros - start.cpuMicros) / MANY);
    }
  }
  const arrived = (await ask('counts')).telemetry - before;
  if (arrived !== 3 * ROUNDS * MANY)
    throw new Error(`${arrived} of ${3 * ROUNDS * MANY} uplinks reached the hub`);

  const { many, few, bare } = contenders;
  const rate = ({ rates }) => percentile(rates, 0.5);
  const cpu = ({ cpuUs }) => `${Math.round(percentile(cpuUs, 0.5))} µs`;
  const kbEach = (name) => (many.usage[name] - few.usage[name]) / (MANY - FEW) / 1024;
  return [
    row(
      `Warm uplinks a second, ${FEW} devices`,
      rate(bare),
      rate(few),
      { least: 0.8 },
      `median of ${ROUNDS} rounds of ${MANY}; CPU of the worker for each: ${cpu(few)}, bare: ${cpu(bare)}`,
    ),
    row(
      `The same over ${MANY} devices`,
      rate(few),
      rate(many),
      { least: 0.9 },
      `CPU of the worker for each: ${cpu(many)}`,
    ),
    row('Sockets to the hub', MAX_SOCKETS, sockets, { most: 1 }, `with ${CONNECTIONS} uplinks at a time`),
    row(
      'RSS for each warm device, KB',
      MAX_RSS_KB,
      kbEach('rss'),
      { most: 1 },
      `heap: ${kbEach('heapUsed').toFixed(1)} KB each`,
    ),
  ];
}

module.exports = {
  run: () => withSystem({ devices: MANY, settings: { commands: { mode: 'off' } } }, measure),
};
