const { TABLES } = require('../../dist/shared/systems/storage/names');
const { rowsOf } = require('../support/rows');
const { useWorlds } = require('../support/world');

// Rows and queue messages as a release wrote them. A file here never changes; a new format adds another.

const newWorld = useWorlds();

test.each([1])('what was stored in format %i is still delivered, replayed and settled', async (version) => {
  const { tables, queued } = require(`./stored/format-${version}.json`);
  const world = await newWorld();
  world.addApplication('farm', { destination: 'hub', commands: { mode: 'off' } });
  for (const id of ['valve', 'pump']) {
    world.tts.addDevice('farm', id);
    world.hub.devices.add(id);
  }
  const connector = await world.instance();
  for (const [name, rows] of Object.entries(tables)) {
    for (const row of rows) await connector.account.table(name)((client) => client.createEntity(row));
  }
  const retryQueue = connector.account.queue('ttn-azure-retry');
  for (const text of queued) await retryQueue((client) => client.sendMessage(btoa(text)));

  const valve = { application: 'farm', device: 'valve' };
  expect((await connector.store.get(valve)).assignment.deviceId).toBe('valve');
  expect(await connector.identities.ownersOf('valve')).toMatchObject([valve, valve]);

  const operator = await connector.operator();
  const shown = async () =>
    (await (await (await world.instance()).operator()).fleet.page({}, 1, true)).devices;
  const before = await shown();
  expect(before).toMatchObject([
    { device: 'pump', lastSeenAtMs: 1797837916768, lastUplink: { result: 'deadLettered' } },
    { device: 'valve', lastTelemetry: { text: expect.stringContaining('"DeviceID":"valve"') } },
  ]);
  await operator.compact(Infinity);
  const activity = await rowsOf(connector.account, TABLES.activity);
  expect(activity.filter(({ partitionKey }) => partitionKey.startsWith('devices:'))).toEqual([]);
  expect(await shown()).toEqual(before);

  // Past the pause that the stored refusal set.
  world.clock.advance(
    Math.max(
      0,
      (await connector.store.get({ ...valve, device: 'pump' })).registration.notBeforeMs - Date.now(),
    ) + 60_000,
  );
  const { value: letter } = await connector.deadLetters.list().next();
  await connector.deadLetters.replay(letter.id);
  const [{ value: command }] = await connector.ledger.open(valve);
  await connector.commands.notify(valve, command.id, { type: 'ack', pushId: '' });

  await world.drainUntil(connector, () => world.readings().length === 2 && world.outcomes().length === 1);
  expect([world.readings('valve')[0].open, world.readings('pump')[0].bar]).toEqual([false, 2.4]);
  expect(world.outcomes()).toMatchObject([{ messageId: 'open-1', status: 'acked' }]);
});
