// The local host runs in a process of its own. Node accepts one connection in each turn of its event loop,
// so beside the busy simulators the host's port would fall behind, and the webhook be blamed for it.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { startHost } = require('../../dist/sandbox/host');
const { Channel } = require('../../dist/sandbox/host/channel');

async function startRemoteHost(settings, onLog) {
  const child = fork(__filename);
  const ended = once(child, 'exit');
  const channel = new Channel(child, { onLog });
  const stop = async () => {
    if (child.connected) child.disconnect();
    await ended;
  };
  const url = await channel.call('start', settings).catch(async (error) => {
    await stop();
    throw error;
  });
  const calls = ['kill', 'restart', 'takeDown', 'pids', 'runTimer', 'usage'].map((name) => [
    name,
    (...args) => channel.call(name, ...args),
  ]);
  return { url, stop, ...Object.fromEntries(calls) };
}

function serve() {
  let host;
  const parent = new Channel(process, {
    async start(settings) {
      host = await startHost({ ...settings, onLog: (entry) => parent.notify('onLog', entry) });
      return host.url;
    },
    kill: (name) => host.kill(name),
    restart: (name) => host.restart(name),
    takeDown: (forMs) => host.takeDown(forMs),
    pids: () => host.pids(),
    runTimer: (name) => host.runTimer(name),
    usage: (between) => host.usage(between),
  });
  process.once('disconnect', () => Promise.resolve(host?.stop()).finally(() => process.exit()));
}

if (require.main === module) serve();

module.exports = { startRemoteHost };
