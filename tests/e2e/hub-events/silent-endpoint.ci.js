// The SDK's close() does not end on a connection that fell silent while it was being set up.
const { until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');

const newWorld = useWorlds();

/** The first reader to present its token gets no answer, then or later. */
async function farm() {
  const world = await newWorld();
  world.config.hubEvents = {};
  world.addApplication('farm', { commands: { mode: 'poll', pollOn: 'hubEvents' } });
  const { hub } = world;
  const read = hub.access.read.bind(hub.access);
  hub.access.read = (token) => {
    if (hub.sockets.eventHubs > 0) {
      hub.access.read = read;
      hub.freezeConnections();
    }
    return read(token);
  };
  return world;
}

test('the local host reads on over a new connection, so that commands are fetched', async () => {
  const world = await farm();
  world.tts.addDevice('farm', 'valve');
  const host = await world.startHost({ timers: false });
  await until(() => host.logs.some(({ message }) => message.startsWith('Cannot read')));
  await world.tts.uplink('farm', 'valve');
  await until(() => world.readings().length > 0);
  world.hub.sendToDevice('valve', { body: 'AQ==', properties: { Port: '5' } });
  const speak = () => world.tts.uplink('farm', 'valve').then(() => world.tts.pushes.length > 0);
  await until(speak, { timeoutMs: 45_000, everyMs: 1000 });
  expect(world.tts.pushes).toMatchObject([{ device: 'valve', downlink: { f_port: 5 } }]);
}, 120_000);

test('tail ends with the reason', async () => {
  expect(await (await farm()).cli(['tail'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot read sandbox-hub: .*timed out/),
  });
});

test('doctor ends with its findings', async () => {
  const { code, stdout } = await (await farm()).cli(['doctor']);
  expect([code, stdout]).toEqual([1, expect.stringContaining('Event Hubs gave no answer')]);
});
