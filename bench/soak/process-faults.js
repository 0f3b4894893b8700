// Faults that end a process of the connector.
const { on } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { APPLICATIONS } = require('./plans');
const { listenerProcessOf, PROCESSES } = require('./system');

const PUSH_WITHIN_MS = 120_000;
const NUDGE_MS = 2000;

function kill({ system, records }, process) {
  records.kills.push({ atMs: records.now(), process });
  return system.host.kill(process);
}

/** A process that outstays its time is killed by the host. One that ends in any other way has crashed. */
async function restart({ system, records }, process) {
  const atMs = records.now();
  const { cause, endedAtMs } = await system.host.restart(process);
  if (cause === 'exit code 0') records.politeRestarts.push({ atMs, process });
  if (cause === 'SIGKILL') records.kills.push({ atMs: endedAtMs, process });
}

/** Resolves before the answer to a first push is read, with the process that has made it. */
async function nextPusher({ system, records, senders }) {
  // Slow restarts before it may have outlasted the round's own commands.
  const sending = setInterval(() => senders.sendSome(), NUDGE_MS);
  try {
    for await (const [push] of on(system.tts, 'push', { signal: AbortSignal.timeout(PUSH_WITHIN_MS) })) {
      const { mode, pollOn } = APPLICATIONS[push.application].commands;
      if (records.commandOf(push.downlink).pushes.length > 1) continue;
      if (mode === 'listen') return listenerProcessOf(push);
      if (pollOn === 'hubEvents') return pollOn;
    }
  } finally {
    clearInterval(sending);
  }
}

async function killWhilePushing(stage) {
  const { system, records } = stage;
  const pids = await system.host.pids();
  const name = await nextPusher(stage);
  // Asking the host to do it would leave time for the answer.
  records.kills.push({ atMs: records.now(), process: name });
  process.kill(pids[name], 'SIGKILL');
  await sleep(1000);
  // This resolves once every process is up again.
  return system.host.usage();
}

/**
 * Commands are open under the old settings, and old and new run side by side. One process restarts at a time: on one
 * machine, several cold starts at once take the processor from the webhook.
 */
async function editConfiguration(stage) {
  const { sandbox } = stage.system;
  for (const { commands } of Object.values(sandbox.config.applications)) {
    commands.expireAfterSeconds += 5;
    commands.minPollSeconds = 1;
    commands.methods = { ...commands.methods, set: { port: 17, priority: 'High' } };
  }
  sandbox.saveConfig();
  for (const name of PROCESSES) await restart(stage, name);
}

function takeAppDown({ system, records, plan }) {
  records.kills.push(...PROCESSES.map((process) => ({ atMs: records.now(), process })));
  return system.host.takeDown(plan.appDownSeconds * 1000);
}

const PROCESS_FAULTS = {
  ...Object.fromEntries(PROCESSES.map((name) => [`kill -9 ${name}`, (stage) => kill(stage, name)])),
  'kill -9 during a push': killWhilePushing,
  'polite restart during a push': async (stage) => restart(stage, await nextPusher(stage)),
  'configuration edited': editConfiguration,
};

module.exports = { PROCESS_FAULTS, takeAppDown };
