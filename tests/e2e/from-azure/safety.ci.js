const { startHub } = require('../../../dist/sandbox/hub');
const { TtsError } = require('../../../dist/sandbox/tts/errors');
const { until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');
const { APP_KEY, DEV_EUI, JOIN_EUI, NWK_KEY, allOfStorage, farmsIn, lorawan } = require('./farm');

const farm = farmsIn(useWorlds());
const MINUTE_MS = 60_000;
const DELETES = { devicesFromAzure: { enabled: true, delete: true } };
const BY_HAND = { devEui: DEV_EUI, joinEui: JOIN_EUI, appKey: '11'.repeat(16) };

/** As someone at the API would. */
async function deleteRecords(tts, id, ...places) {
  const headers = { authorization: `Bearer ${tts.addApiKey('farm', ['ALL'])}` };
  for (const place of places) {
    const base = place === 'is' ? `${tts.registryUrl}/api/v3` : `${tts.url}/api/v3/${place}`;
    const response = await fetch(`${base}/applications/farm/devices/${id}`, { method: 'DELETE', headers });
    expect(response.status).toBe(200);
  }
}

/** Runs the queued jobs up to the answer of `route`, where the instance hangs like one that was killed. */
async function killedAt({ world, tts, deliver }, route) {
  await deliver();
  const doomed = await world.instance({ webhooks: false });
  const [job, ...others] = (await doomed.jobs.queue.take(1)).reverse();
  for (const other of others) await other.remove();
  let wake;
  let running;
  await new Promise((reached) => {
    tts.faults.beforeAnswer = (name) => {
      if (name !== route) return undefined;
      tts.faults.beforeAnswer = undefined;
      reached();
      return new Promise((resolve) => (wake = resolve));
    };
    running = doomed.retrier.run(job.text, doomed.log);
  });
  world.clock.advance(3 * MINUTE_MS);
  return () => {
    wake();
    return running;
  };
}

describe('a device that the connector did not create', () => {
  test.each([
    ['the same EUIs', BY_HAND, /needs no creating/],
    ['other EUIs', { appKey: BY_HAND.appKey }, /other EUIs/],
  ])('with %s is neither changed nor deleted', async (_what, settings, message) => {
    const { hub, tts, tag, settle, writes } = await farm(DELETES);
    tts.addDevice('farm', 'valve', settings);
    expect(await tag()).toMatchObject({ code: 'device_exists', message: expect.stringMatching(message) });
    hub.devices.remove('valve');
    await settle();
    expect(writes).toEqual([]);
  });

  test('made again by hand, even with the same attributes, is not ours', async () => {
    const { world, hub, tts, tag, settle, writes, records } = await farm(DELETES);
    await tag();
    const { attributes } = records().is;
    tts.removeDevice('farm', 'valve');
    world.clock.advance(1000);
    tts.addDevice('farm', 'valve', { ...BY_HAND, attributes });
    writes.length = 0;
    expect((await tag()).code).toBe('device_exists');
    hub.devices.remove('valve');
    await settle();
    expect(writes).toEqual([]);
  });

  test.each(['createDevice', 'nsSet', 'asSet'])('that takes the id after %s is left alone', async (route) => {
    const { tts, tag, writes, records } = await farm();
    tts.faults.beforeAnswer = (name) => {
      if (name !== route) return;
      tts.removeDevice('farm', 'valve');
      tts.addDevice('farm', 'valve', BY_HAND);
    };
    expect((await tag()).code).toBe('device_exists');
    expect(writes.at(-1)).toBe(route);
    expect(records().js.root_keys.app_key.key).toBe(BY_HAND.appKey);
  });

  test('that wins the race for the id is left alone', async () => {
    const { tts, tag, hooks, writes } = await farm();
    hooks.before = (name) => name === 'createDevice' && tts.addDevice('farm', 'valve', BY_HAND);
    expect((await tag()).code).toBe('device_exists');
    expect(writes).toEqual(['createDevice']);
  });

  test.each([
    ['Network', ['as', 'js']],
    ['Application', ['ns', 'js']],
    ['Join', ['ns', 'as']],
  ])('keeps what it has left in the %s Server', async (server, gone) => {
    const { tts, tag, writes } = await farm();
    tts.addDevice('farm', 'valve', BY_HAND);
    await deleteRecords(tts, 'valve', ...gone, 'is');
    writes.length = 0;
    expect(await tag()).toMatchObject({ code: 'leftover_records', message: expect.stringContaining(server) });
    expect(writes).toEqual([]);
  });

  test('keeps its EUIs, in the registry or only in the Join Server, and is not named', async () => {
    const { tts, tag, writes, records } = await farm();
    tts.addDevice('farm', 'secret-pump', BY_HAND);
    expect(await tag()).toMatchObject({ code: 'euis_taken', message: expect.not.stringContaining('pump') });
    await deleteRecords(tts, 'secret-pump', 'ns', 'as', 'is');
    expect((await tag()).code).toBe('euis_taken');
    expect(writes.slice(-4)).toEqual(['jsSet', 'asDelete', 'nsDelete', 'deleteDevice']);
    expect(records()).toEqual({});
    expect(records('secret-pump').js.root_keys.app_key.key).toBe(BY_HAND.appKey);
  });
});

describe('an interrupted creation', () => {
  const STEPS = ['createDevice', 'nsSet', 'asSet', 'jsSet'];

  test.each(STEPS)('is finished when the answer to %s is lost', async (route) => {
    const { tts, tag, writes, records } = await farm();
    tts.faults.beforeAnswer = (name) => {
      if (name !== route) return;
      tts.faults.beforeAnswer = undefined;
      throw new TtsError('context_deadline_exceeded');
    };
    expect((await tag()).state).toBe('created');
    expect(writes.filter((name) => !name.endsWith('Set'))).toEqual(['createDevice']);
    expect(records().js.root_keys.app_key.key).toBe(APP_KEY);
  });

  test.each(STEPS)('is finished by another instance after a kill at %s', async (route) => {
    const made = await farm();
    made.write('valve', lorawan());
    const wake = await killedAt(made, route);
    await made.settle();
    expect(made.status().state).toBe('created');
    expect(made.writes.filter((name) => !name.endsWith('Set'))).toEqual(['createDevice']);
    const count = made.writes.length;
    await wake();
    await made.settle();
    expect(made.writes).toHaveLength(count);
  });

  test.each([
    ['its hub device is gone', ({ hub }) => hub.devices.remove('valve')],
    ['its tag is gone', ({ hub }) => hub.updateTags('valve', { lorawan: null })],
    ['a tag has become wrong', ({ write }) => write('valve', { devEui: 'none' })],
  ])('is rolled back when %s', async (_what, change) => {
    const made = await farm();
    made.write('valve', lorawan());
    const wake = await killedAt(made, 'asSet');
    change(made);
    await made.settle();
    await wake();
    expect(made.records()).toEqual({});
  });

  test('is begun again when the EUIs have changed', async () => {
    const made = await farm();
    made.write('valve', lorawan());
    const wake = await killedAt(made, 'jsSet');
    expect((await made.tag('valve', { devEui: '02AB00000000A002' })).state).toBe('created');
    await wake();
    expect(Object.values(made.records()).map(({ ids }) => ids.dev_eui)).toEqual(
      Array(4).fill('02AB00000000A002'),
    );
  });
});

describe('deleting the hub device', () => {
  test('leaves the TTS device unless that is switched on', async () => {
    const { hub, tag, settle, records } = await farm();
    await tag();
    hub.devices.remove('valve');
    await settle();
    expect(Object.keys(records())).toHaveLength(4);
  });

  test('deletes the registry last, and a replay spares the next device of that id', async () => {
    const { world, hub, tag, deliver, settle, writes, records } = await farm(DELETES);
    await tag();
    hub.devices.remove('valve');
    const deletion = await deliver();
    await settle();
    expect(writes.slice(4)).toEqual(['jsDelete', 'asDelete', 'nsDelete', 'deleteDevice']);
    world.clock.advance(1000);
    await tag();
    hub.updateTags('valve', { lorawan: null, lorawanStatus: null });
    await deliver(deletion);
    await settle();
    expect(Object.keys(records())).toHaveLength(4);
    await world.tts.join('farm', 'valve');
    expect((await world.tts.uplink('farm', 'valve')).status).toBe(200);
  });

  test('and making it again with other EUIs, before any event is read, replaces the device', async () => {
    const { hub, tag, records } = await farm(DELETES);
    await tag();
    hub.devices.remove('valve');
    expect((await tag('valve', lorawan({ devEui: '02AB00000000A002' }))).state).toBe('created');
    expect(records().js.ids.dev_eui).toBe('02AB00000000A002');
  });

  test.each(['jsDelete', 'deleteDevice'])('is finished after a kill at %s', async (route) => {
    const made = await farm(DELETES);
    await made.tag();
    made.hub.devices.remove('valve');
    const wake = await killedAt(made, route);
    await made.settle();
    await wake();
    expect(made.records()).toEqual({});
    expect((await made.connector.store.get({ application: 'farm', device: 'valve' })).removed).toBe(true);
  });

  test.each(['hub', 'dps'])(
    'is not undone through %s by an uplink that comes before its event',
    async (destination) => {
      const { world, hub, tts, tag, settle, records } = await farm({ ...DELETES, destination });
      await tag();
      await tts.join('farm', 'valve');
      world.clock.advance(20 * MINUTE_MS);
      hub.devices.remove('valve');
      await tts.uplink('farm', 'valve');
      await until(() => world.logs.some(({ code }) => code === 'deleted_in_hub'));
      await settle();
      expect(records()).toEqual({});
      expect(hub.devices.size).toBe(0);
    },
  );

  test('is not undone by its listener, or by the sync', async () => {
    const { world, hub, connector, tag, settle, records } = await farm({
      ...DELETES,
      commands: { mode: 'listen' },
    });
    await world.listener();
    await tag();
    await world.live(30_000, { stepMs: 5000 });
    await until(() => hub.isListening('valve'));
    await connector.maintain(connector.log);
    hub.devices.remove('valve');
    await until(async () => {
      await world.live(10_000, { stepMs: 5000 });
      return world.logs.some(({ code }) => code === 'deleted_in_hub');
    });
    await settle();
    await connector.maintain(connector.log);
    expect([records(), hub.devices.size]).toEqual([{}, 0]);
  });

  test('spares a device that DPS has moved to another hub', async () => {
    const { world, hub, connector, tag, settle, writes } = await farm({ ...DELETES, destination: 'dps' });
    await tag();
    world.dps.assignTo('valve', world.own(await startHub({ tls: world.tls })));
    const record = await connector.store.get({ application: 'farm', device: 'valve' });
    const application = connector.config.applications.get('farm');
    await connector.hub.provisioner.register(application, record, {
      replaces: record.assignment,
      atOnce: true,
    });
    hub.devices.remove('valve');
    await settle();
    expect(writes).toHaveLength(4);
  });

  test('spares a device whose uplinks now go to another id', async () => {
    const { world, hub, tag, settle, writes } = await farm(DELETES);
    await tag();
    world.config.applications.farm.deviceId = '{application}-{device}';
    hub.devices.remove('valve');
    await settle(await world.instance());
    expect(writes).toHaveLength(4);
  });
});

describe('the root keys', () => {
  const KEYS = new RegExp([APP_KEY, NWK_KEY].map((key) => key.slice(0, 12)).join('|'), 'i');
  const BOTH = lorawan({ lorawanVersion: '1.1', regionalParametersVersion: '1.1-b', nwkKey: NWK_KEY });

  async function expectNoKeys({ world, hub }, sign) {
    const statuses = hub.devices.all().map(({ twin }) => twin.values.tags.lorawanStatus);
    const all = JSON.stringify([world.logs, statuses]) + (await allOfStorage(world.env.AzureWebJobsStorage));
    expect(all).toContain(sign);
    expect(all).not.toMatch(KEYS);
  }

  test('reach no log, table, queue or dead letter, even when TTS quotes them', async () => {
    const made = await farm();
    const { world, connector, tag, write, hooks, records } = made;
    for (const name of ['devEui', 'joinEui', 'lorawanVersion', 'frequencyPlanId'])
      expect((await tag('valve', { ...BOTH, [name]: APP_KEY })).message).toContain(name);
    expect((await tag('valve', { ...BOTH, appKey: APP_KEY.slice(0, 30) })).message).toContain('appKey');
    const failing = (error) => (name) => {
      if (name === 'jsSet') throw error;
    };
    hooks.before = failing(new TtsError('unmarshal', { path: 'key', reason: APP_KEY }));
    expect((await tag('valve', BOTH)).code).toBe('tts_refused');
    await expectNoKeys(made, 'tags_refused');

    hooks.before = failing(new TtsError('internal', { message: `${APP_KEY} ${NWK_KEY}` }));
    write('valve', BOTH);
    await made.until('waiting');
    await until(async () => (await connector.jobs.head()).length > 0);
    await expectNoKeys(made, '"kind":"tags"');

    world.clock.advance(24 * 60 * MINUTE_MS - MINUTE_MS);
    await made.until('refused');
    await made.settle();
    expect(records()).toEqual({});
    await expectNoKeys(made, 'deadAtMs');

    hooks.before = undefined;
    for await (const { id } of connector.deadLetters.list()) await connector.deadLetters.replay(id);
    await made.until('created');
    await expectNoKeys(made, 'from-azure');
    expect(JSON.stringify(made.hub.twin('valve'))).not.toMatch(KEYS);
  });

  test('are left alone, and stored nowhere, while the feature is off', async () => {
    const made = await farm({ devicesFromAzure: undefined, commands: { mode: 'poll' } });
    const { world, hub, connector, deliver, settle, writes } = made;
    await world.provision(connector, 'farm', 'valve');
    const desired = { rawDownlink: { fPort: 1, framePayload: '01' } };
    hub.changeTwin(hub.devices.get('valve'), { tags: { lorawan: BOTH }, desired }, true);
    const [event] = (await deliver()).slice(-1);
    await deliver([
      { ...event, content: { ...event.content, body: JSON.stringify(`{"appKey":"${APP_KEY}`) } },
    ]);
    await settle();
    expect(world.tts.pushes).toHaveLength(1);
    await expectNoKeys(made, 'bad_event');
    expect([writes, hub.requests.twin, hub.twin('valve').tags]).toEqual([[], 0, { lorawan: BOTH }]);
  });
});
