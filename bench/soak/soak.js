const { setTimeout: sleep } = require('node:timers/promises');
const { diceOf } = require('./dice');
const { hasOutcome } = require('./judge-outcomes');
const { Records } = require('./records');
const { Stage } = require('./stage');
const { System } = require('./system');
const { Traffic } = require('./traffic');
const { verdictOf } = require('./verdict');

const SAMPLES = 3;
const RELINK_MS = 90_000;

/** The least of a few readings, without TTS's idle sockets: work under way is not growth. */
async function usageOf({ tts, host, hub, fleet }) {
  // Links are half of a listener's heap, so two readings compare only with all of them up.
  const isLinked = ({ id, listens, speaks }) => !listens || !speaks || hub.isListening(id);
  const endMs = Date.now() + RELINK_MS;
  while (!fleet.every(isLinked) && Date.now() < endMs) await sleep(500);
  await tts.idle();
  tts.dropWebhookConnections();
  const least = {};
  for (let sample = 0; sample < SAMPLES; sample++) {
    await sleep(700);
    for (const [name, usage] of Object.entries(await host.usage())) {
      least[name] ??= { ...usage, amqpSockets: hub.sockets.amqp };
      for (const key of ['heapUsed', 'rss', 'handles'])
        least[name][key] = Math.min(least[name][key], usage[key]);
    }
  }
  return least;
}

/** Devices with a command still open go on speaking, until nothing is owed or the time is up. */
async function drain({ system, records, traffic, plan, say }) {
  const endMs = Date.now() + plan.drainSeconds * 1000;
  while (Date.now() < endMs) {
    const open = records.commands.filter((command) => !hasOutcome(records, command));
    const queued = await system.storage.queued();
    if (open.length + queued === 0) break;
    say(`waiting for ${open.length} commands and ${queued} queued messages`);
    for (const device of new Set(open.map((command) => command.device))) traffic.speak(device);
    await sleep(3000);
  }
  await Promise.all(traffic.calls);
  // A downlink that was wrongly left in a queue shows only when its device speaks.
  for (const device of system.fleet)
    if (device.speaks && system.tts.queue(device.application, device.id).length > 0) traffic.speak(device);
  await system.tts.idle();
  for (let looks = 0; looks < 10 && (await system.storage.queued()) > 0; looks++) await sleep(1000);
}

async function soak({ plan, seed, sabotage, say, onLog }) {
  const dice = (name) => diceOf(seed, name);
  const system = new System();
  try {
    await system.start(plan, dice('fleet'), onLog);
    const records = new Records(system);
    system.tts.on('delivery', ({ type, status, error, durationMs }) => {
      const message = `${error ?? status} for ${type}`;
      if (error || status >= 300) onLog({ atMs: Date.now(), process: 'tts', message, durationMs });
    });
    say(`provisioning ${plan.devices} devices`);
    await system.ready();
    const traffic = new Traffic({ system, records, plan, dice });
    const stage = new Stage({ system, records, traffic, plan, dice, sabotage, say });
    const usages = [];
    for (const [index, round] of plan.rounds.entries()) {
      say(`round ${index + 1}, with ${await system.storage.queued()} messages in the retry queue`);
      await Promise.all([traffic.run(round.seconds), stage.run(round)]);
      if (index > 0) usages.push(await usageOf(system));
    }
    await drain({ system, records, traffic, plan, say });
    const deadUplinks = await system.storage.deadUplinks();
    return verdictOf({ records, plan, deadUplinks, usages, played: stage.played, restarts: system.restarts });
  } finally {
    await system.stop();
  }
}

module.exports = { soak };
