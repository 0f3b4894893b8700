// Ledger rows as a release left them, each of a device that is named for its state. Those files never change.
const { toTtsDownlink } = require('../../../dist/shared/features/commands/downlink');
const { until } = require('../../support/wait');
const { newWorld } = require('./farm');

/** Also gives TTS the downlink as that release pushed it, if `inTts`. */
async function leftBehind(version, device, inTts) {
  const { atMs, rows } = require(`../stored/format-${version}-commands.json`);
  const world = await newWorld();
  world.clock.advance(atMs - world.clock.now());
  world.addApplication('farm', { destination: 'hub', commands: { mode: 'poll', minPollSeconds: 0 } });
  const connector = await world.instance();
  await world.provision(connector, 'farm', device);
  const own = rows.filter(({ json0 }) => JSON.parse(json0).device === device);
  for (const row of own)
    await connector.account.table('ttnazurecommands')((client) => client.createEntity(row));
  const { id, downlink, push } = own
    .map(({ json0 }) => JSON.parse(json0))
    .find(({ messageId }) => messageId === device);
  const network = await connector.networkOf(connector.config.applications.get('farm'));
  const pushed =
    version === 1
      ? toTtsDownlink(downlink, [`az:Command:${id}`])
      : toTtsDownlink({ ...downlink, maxAttempts: 1 }, [`az:Command:${id}`, `az:Push:${push.id}`]);
  if (inTts) await network.push(device, 'push', pushed);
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

test.each([1, 2])('format %i: one that TTS has queued ends as sent', async (version) => {
  const { speak, outcome, received } = await leftBehind(version, 'queued', true);
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent', transmissions: 1 }, ['queued']]);
});

test.each([1, 2])('format %i: one that was not yet pushed is pushed', async (version) => {
  const { world, connector, speak, outcome, received } = await leftBehind(version, 'not-pushed', false);
  await until(async () => {
    world.clock.advance(5000);
    await connector.commands.sweep(Infinity);
    return world.tts.pushes.length > 0;
  });
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent' }, ['not-pushed']]);
});

test.each([1, 2])('format %i: one in doubt is not pushed again', async (version) => {
  const { world, outcome } = await leftBehind(version, 'in-doubt', false);
  expect([await outcome(), world.tts.pushes]).toMatchObject([{ status: 'unknown' }, []]);
});

test('format 1: one in flight is tried again by TTS alone, and a new command waits for it', async () => {
  const { world, connector, speak, outcome, received } = await leftBehind(1, 'in-flight', true);
  world.tts.loseNextFrame('farm', 'in-flight');
  await speak();
  world.hub.sendToDevice('in-flight', { body: btoa('new'), properties: { Port: '5' } });
  await connector.poller.poll({ application: 'farm', device: 'in-flight' });
  for (let count = 0; count < 3; count++) await speak();
  expect(await outcome()).toMatchObject({ status: 'acked' });
  expect(received()).toEqual(['in-flight', 'new']);
});

test('format 1: one whose attempts run out in TTS says how many there were', async () => {
  const { world, speak, outcome } = await leftBehind(1, 'in-flight', true);
  world.tts.faults.losesFrame = () => true;
  for (let count = 0; count < 5; count++) await speak();
  expect(await outcome()).toMatchObject({ status: 'failed', code: 'max_retries_reached', transmissions: 3 });
  expect(world.tts.transmissions).toHaveLength(3);
});

test('format 2: one in flight gets its next attempt, and then the one that waits behind it goes', async () => {
  const { world, speak, outcome, received } = await leftBehind(2, 'in-flight', true);
  world.tts.loseNextFrame('farm', 'in-flight');
  await until(async () => {
    await speak();
    return received().length === 2;
  });
  expect(await outcome()).toMatchObject({ status: 'acked', transmissions: 2 });
  expect(received()).toEqual(['in-flight', 'waiting']);
});
