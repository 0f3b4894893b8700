// The machine's speed changes by a tenth from one second to the next, so rates are compared over many short turns.
const { postUplinks } = require('./load');

const ROUNDS = 60;
const UPLINKS_A_TURN = 2000;
const WARM_UP = 10_000;
const CONNECTIONS = 100;
const TURNS = `${ROUNDS} turns of ${UPLINKS_A_TURN} each`;

const post = ({ host, deviceIds, secret }, more) =>
  postUplinks(host, {
    deviceIds,
    secret,
    count: WARM_UP,
    connections: CONNECTIONS,
    statuses: [200],
    ...more,
  });

/** Gives the contender, `{host, deviceIds, secret}`, with its devices met and its code compiled. */
async function warmed(contender) {
  await post(contender, { connections: 8, statuses: [200, 202] });
  await post(contender);
  return contender;
}

const usageOf = async ({ host }) => (await host.usage()).http;

/** For each contender: uplinks a second over all its turns, the worker's CPU time for each, and its memory. */
async function ratesInTurns(contenders, ask) {
  const count = ROUNDS * UPLINKS_A_TURN;
  const tallies = [];
  for (const contender of contenders)
    tallies.push({ contender, seconds: 0, start: await usageOf(contender) });
  const before = (await ask('counts')).telemetry;
  for (let round = 0; round < ROUNDS; round++) {
    for (const tally of round % 2 === 0 ? tallies : tallies.toReversed()) {
      const { deviceIds } = tally.contender;
      // Each turn goes on round the fleet where the last one stopped.
      const first = (round * UPLINKS_A_TURN) % deviceIds.length;
      const turn = {
        count: UPLINKS_A_TURN,
        deviceIds: [...deviceIds.slice(first), ...deviceIds.slice(0, first)],
      };
      tally.seconds += UPLINKS_A_TURN / (await post(tally.contender, turn)).perSecond;
    }
  }
  const arrived = (await ask('counts')).telemetry - before;
  if (arrived !== count * contenders.length)
    throw new Error(`${arrived} of ${count * contenders.length} uplinks reached the hub`);
  const results = [];
  for (const { contender, seconds, start } of tallies) {
    const usage = await usageOf(contender);
    results.push({ perSecond: count / seconds, cpuUs: (usage.cpuMicros - start.cpuMicros) / count, usage });
  }
  return results;
}

module.exports = { CONNECTIONS, ratesInTurns, TURNS, warmed };
