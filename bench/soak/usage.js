// What each process holds at the end of a round. Work under way is not growth.
const { setTimeout: sleep } = require('node:timers/promises');
const { listenerProcessOf } = require('./system');

const SAMPLES = 3;
const RELINK_MS = 90_000;

/** As the hub sees them, so a socket that carries no device is not among them. */
function hubConnectionsOf({ hub, fleet }, process) {
  const own = fleet.filter(
    ({ application, id }) => listenerProcessOf({ application, device: id }) === process,
  );
  return hub.connectionsOf(own.map(({ id }) => id));
}

/** The least of a few readings, without TTS's idle sockets. */
async function usageOf(system) {
  const { tts, host, hub, fleet } = system;
  // Links are half of a listener's heap, so two readings compare only with all of them up.
  const isLinked = ({ id, listens, speaks }) => !listens || !speaks || hub.isListening(id);
  const endMs = Date.now() + RELINK_MS;
  while (!fleet.every(isLinked) && Date.now() < endMs) await sleep(500);
  await tts.idle();
  tts.dropWebhookConnections();
  const least = {};
  for (let sample = 0; sample < SAMPLES; sample++) {
    await sleep(700);
    // One pass of the sync can outlast all the readings.
    for (const [name, usage] of Object.entries(await host.usage('sync'))) {
      least[name] ??= { ...usage, hubConnections: hubConnectionsOf(system, name) };
      for (const key of ['heapUsed', 'rss', 'handles'])
        least[name][key] = Math.min(least[name][key], usage[key]);
    }
  }
  return least;
}

module.exports = { usageOf };
