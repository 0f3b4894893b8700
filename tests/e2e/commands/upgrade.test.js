// Ledger rows as the release that wrote format 1 left them, each of a device that is named for its state.
const { toTtsDownlink } = require('../../../dist/shared/features/commands/downlink');
const { until } = require('../../support/wait');
const { atMs, rows } = require('../stored/format-1-commands.json');
const { newWorld } = require('./farm');

/** Also gives TTS the downlink as that release pushed it, if `inTts`. */
async function leftBehind(device, inTts) {
  const world = await newWorld();
  world.clock.advance(atMs - world.clock.now());
  world.addApplication('farm', { destination: 'hub', commands: { mode: 'poll', minPollSeconds: 0 } });
  const connector = await world.instance();
  await world.provision(connector, 'farm', device);
  const row = rows.find(({ json0 }) => JSON.parse(json0).device === device);
  await connector.account.table('ttnazurecommands')((client) => client.createEntity(row));
  const { id, downlink } = JSON.parse(row.json0);
  const network = await connector.networkOf(connector.config.applications.get('farm'));
  if (inTts) await network.push(device, 'push', toTtsDownlink(downlink, [`az:Command:${id}`]));
  const speak = async () => {
    await world.tts.uplink('farm', device);
    await world.tts.idle();
  };
  const outcome = () =>
    until(async () => {
      world.clock.advance(20_000);
      await connector.commands.sweep(Infinity);
      return world.outcomes().find(({ commandId }) => commandId === id);
    });
  const received = () => world.tts.receptions.map((frame) => atob(frame.downlink.frm_payload));
  return { world, connector, speak, outcome, received };
}

test('one that TTS has queued ends as sent', async () => {
  const { speak, outcome, received } = await leftBehind('queued', true);
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent', transmissions: 1 }, ['queued']]);
});

test('one that was not yet pushed is pushed', async () => {
  const { world, connector, speak, outcome, received } = await leftBehind('not-pushed', false);
  await until(async () => {
    world.clock.advance(5000);
    await connector.commands.sweep(Infinity);
    return world.tts.pushes.length > 0;
  });
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent' }, ['not-pushed']]);
});

test('one in doubt, which that release would have pushed again, is not', async () => {
  const { world, outcome } = await leftBehind('in-doubt', false);
  expect([await outcome(), world.tts.pushes]).toMatchObject([{ status: 'unknown' }, []]);
});

test('one in flight is tried again by TTS alone, and a new command waits for it', async () => {
  const { world, connector, speak, outcome, received } = await leftBehind('in-flight', true);
  world.tts.loseNextFrame('farm', 'in-flight');
  await speak();
  world.hub.sendToDevice('in-flight', { body: btoa('new'), properties: { Port: '5' } });
  await connector.poller.poll({ application: 'farm', device: 'in-flight' });
  for (let count = 0; count < 3; count++) await speak();
  expect(await outcome()).toMatchObject({ status: 'acked' });
  expect(received()).toEqual(['in-flight', 'new']);
});

test('one whose attempts run out in TTS says how many there were', async () => {
  const { world, speak, outcome } = await leftBehind('in-flight', true);
  world.tts.faults.losesFrame = () => true;
  for (let count = 0; count < 5; count++) await speak();
  expect(await outcome()).toMatchObject({ status: 'failed', code: 'max_retries_reached', transmissions: 3 });
  expect(world.tts.transmissions).toHaveLength(3);
});
