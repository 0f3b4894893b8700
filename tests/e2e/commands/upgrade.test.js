// Ledger rows as a release left them, each of a device that is named for its state. Those files never change.
const { toTtsDownlink } = require('../../../dist/shared/features/commands/downlink');
const { until } = require('../../support/wait');
const { newWorld } = require('./farm');

/** A world at `atMs`, whose ledger has the device's rows. */
async function storedAt(atMs, device, rows) {
  const world = await newWorld();
  // The device is older than its commands.
  world.clock.advance(atMs - 10_000 - world.clock.now());
  world.addApplication('farm', { destination: 'hub', commands: { mode: 'poll', minPollSeconds: 0 } });
  const connector = await world.instance();
  await world.provision(connector, 'farm', device);
  world.clock.advance(10_000);
  const own = rows.filter(({ json0 }) => JSON.parse(json0).device === device);
  for (const row of own)
    await connector.account.table('ttnazurecommands')((client) => client.createEntity(row));
  const network = connector.networkServerOf(connector.config.applications.get('farm')).downlinks;
  const speak = async () => {
    await world.tts.uplink('farm', device);
    await world.tts.idle();
  };
  const received = () => world.tts.receptions.map((frame) => atob(frame.downlink.frm_payload));
  return { world, connector, network, speak, received, commands: own.map(({ json0 }) => JSON.parse(json0)) };
}

const asInFormat2 = ({ id, downlink, push }) =>
  toTtsDownlink({ ...downlink, maxAttempts: 1 }, [`az:Command:${id}`, `az:Push:${push.id}`]);

/** Also gives TTS the downlink as that release pushed it, if `inTts`. */
async function leftBehind(version, device, inTts) {
  // Format 3 has the shape of format 2.
  const { atMs, rows } = require(`../stored/format-${Math.min(version, 2)}-commands.json`);
  const stored = await storedAt(
    atMs,
    device,
    version === 3 ? rows.map((row) => ({ ...row, formatVersion: 3 })) : rows,
  );
  const { world, connector, network, commands } = stored;
  const command = commands.find(({ messageId }) => messageId === device);
  const pushed =
    version === 1 ? toTtsDownlink(command.downlink, [`az:Command:${command.id}`]) : asInFormat2(command);
  if (inTts) await network.push(device, 'push', pushed);
  const outcome = () =>
    until(async () => {
      world.clock.advance(20_000);
      await connector.commands.sweep(Infinity);
      return world.outcomes().find(({ commandId }) => commandId === command.id);
    });
  return { ...stored, outcome };
}

test.each([1, 2, 3])('format %i: one that TTS has queued ends as sent', async (version) => {
  const { speak, outcome, received } = await leftBehind(version, 'queued', true);
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent', transmissions: 1 }, ['queued']]);
});

test.each([1, 2, 3])('format %i: one that was not yet pushed is pushed', async (version) => {
  const { world, connector, speak, outcome, received } = await leftBehind(version, 'not-pushed', false);
  await until(async () => {
    world.clock.advance(5000);
    await connector.commands.sweep(Infinity);
    return world.tts.pushes.length > 0;
  });
  await speak();
  expect([await outcome(), received()]).toMatchObject([{ status: 'sent' }, ['not-pushed']]);
});

test.each([1, 2, 3])('format %i: one in doubt is not pushed again', async (version) => {
  const { world, outcome } = await leftBehind(version, 'in-doubt', false);
  expect([await outcome(), world.tts.pushes]).toMatchObject([{ status: 'unknown' }, []]);
});

test('format 1: one in flight is tried again by TTS alone, and a new command waits for it', async () => {
  const { world, connector, speak, outcome, received } = await leftBehind(1, 'in-flight', true);
  world.tts.loseNextFrame('farm', 'in-flight');
  await speak();
  world.hub.sendToDevice('in-flight', { body: btoa('new'), properties: { Port: '5', Encoding: 'base64' } });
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

describe('format 2, with all of its commands in TTS and every nack believed', () => {
  /** TTS is given each push that it had. */
  async function queuesOf(device) {
    const { atMs, rows } = require('../stored/format-2-queues.json');
    const stored = await storedAt(atMs, device, rows);
    stored.commands.sort((a, b) => a.sequenceNumber - b.sequenceNumber);
    for (const command of stored.commands.filter(({ state }) => state === 'queued'))
      await stored.network.push(device, 'push', asInFormat2(command));
    return stored;
  }

  test('one of four is cancelled, and the others arrive in order', async () => {
    const { world, connector, speak, received, commands } = await queuesOf('several');
    const reason = { code: 'cancelled', message: 'cancelled' };
    await connector.commands.notify(commands[1], commands[1].id, {
      type: 'withdraw',
      as: 'withdrawn',
      reason,
    });
    await until(async () => (await speak(), world.outcomes().length === 4));
    expect(received()).toEqual(['one', 'three', 'four']);
  });

  test('one that was about to go again after a lost acknowledgement does not', async () => {
    const { world, connector } = await queuesOf('nacked');
    await connector.commands.process({ application: 'farm', device: 'nacked' });
    expect([world.outcomes(), world.tts.pushes]).toMatchObject([
      [{ status: 'unknown', transmissions: 1 }],
      [],
    ]);
  });
});

test.each([2, 3])('format %i: the flags of a row become its state', async (formatVersion) => {
  const { atMs, rows } = require('../stored/format-2-commands.json');
  const { connector, commands } = await storedAt(
    atMs,
    'queued',
    rows.map((row) => ({ ...row, formatVersion })),
  );
  const stored = commands.find(({ messageId }) => messageId === 'queued');
  const { value } = await connector.ledger.get(stored, stored.id);
  expect(value).toMatchObject({ queuedIn: 'network', hubMessage: { settleOn: stored.settleOn } });
});
