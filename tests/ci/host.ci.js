// These take as long as the real host's locks do.
const { STORAGE_DEATH_CODE } = require('../../dist/sandbox/host/protocol');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();

test('a Storage outage ends the process of a timer but no HTTP one, and the links come back after it', async () => {
  const world = await newWorld();
  world.addApplication('farm', { destination: 'hub' });
  world.tts.addDevice('farm', 'valve');
  const host = await world.startHost({ isolate: true, timers: ['listen-0'] });
  await world.tts.uplink('farm', 'valve');
  await until(() => world.hub.isListening('valve'), { timeoutMs: 60_000 });
  world.storage.faults.outage = 'reset';
  const ended = () => host.logs.filter(({ message }) => message.startsWith('The worker ended'));
  await until(() => ended().length > 0, { timeoutMs: 60_000 });
  expect(ended()).toMatchObject([
    { process: 'listen-0', message: expect.stringContaining(`exit code ${STORAGE_DEATH_CODE}`) },
  ]);
  expect((await world.tts.uplink('farm', 'valve')).status).toBe(200);
  world.storage.faults.outage = false;
  await until(() => world.hub.isListening('valve'), { timeoutMs: 60_000 });
}, 200_000);
