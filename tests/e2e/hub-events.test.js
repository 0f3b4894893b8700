const { HubService } = require('../../dist/shared/systems/azure/hub-service');
const { feedbackRecordsOf } = require('../../dist/shared/systems/azure/hub-feedback');
const { parseConnectionString } = require('../../dist/shared/systems/azure/connection-string');
const { mayBeHub } = require('../../dist/shared/features/hub-events/owners');
const { until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const VALVE = { application: 'farm', device: 'valve' };
const MINUTE_MS = 60_000;
const raw = (framePayload, more) => ({ rawDownlink: { fPort: 42, framePayload, ...more } });
const hexOf = ({ downlink }) => Buffer.from(downlink.frm_payload, 'base64').toString('hex');

async function farm(commands = {}, { trigger, ...settings } = {}) {
  const world = await newWorld({ hub: { limits: { feedbackBatchMs: 1 } } });
  world.config.hubEvents = { trigger };
  world.addApplication('farm', {
    inTts: { formatter: 'json' },
    commands: { mode: 'poll', minPollSeconds: 0, ...commands },
    ...settings,
  });
  const connector = await world.instance();
  await world.provision(connector, 'farm', 'valve');
  const seen = new Set();
  /** What the hub has routed since the last call. */
  const news = () =>
    world.hub.log.partitions
      .flatMap(({ events }) => events)
      .filter((event) => !seen.has(event) && seen.add(event));
  news();
  /** As the Functions library hands a batch over. */
  const deliver = async (events = news(), to = connector) => {
    const metadata = {
      propertiesArray: events.map(({ content }) => content.properties),
      systemPropertiesArray: events.map(({ source, deviceId }) => ({
        'iothub-message-source': source,
        'iothub-connection-device-id': deviceId,
      })),
    };
    const bodies = events.map(({ content }) => JSON.parse(content.body));
    await (await to.hubEvents()).fromEventHubs(bodies, metadata, to.log);
    await world.tts.idle();
    return events;
  };
  const desire = (patch) => {
    world.hub.updateDesired('valve', patch);
    return deliver();
  };
  const send = (body, more) => world.hub.sendToDevice('valve', { body, properties: { Port: '5' }, ...more });
  const outcomes = async (count) => {
    await world.drainUntil(connector, () => world.outcomes().length >= count);
    return world.outcomes();
  };
  const record = () => connector.store.get(VALVE);
  return { world, connector, news, deliver, desire, send, outcomes, record };
}

function serviceOf(world, connector, policy = 'service') {
  const connection = parseConnectionString(world.hub.connectionString(policy), 'the policy');
  return new HubService(connection, world.hub.amqpPort, connector.pool, world.clock);
}

describe('under the local host', () => {
  test('the Event Hubs trigger polls after telemetry, sends desired properties and follows a deletion', async () => {
    const { world, send, record } = await farm();
    const message = send('AQ==');
    await world.startHost({ timers: false });
    await world.tts.uplink('farm', 'valve');
    expect(await until(() => message.outcome)).toBe('Success');
    expect(world.tts.pushes[0].downlink.correlation_ids.join()).toMatch(/az:LockToken:[\w-]{36}/);

    world.hub.updateDesired('valve', { decodedPayload: { Open: true } });
    await until(() => world.tts.pushes.length === 2);
    expect(atob(world.tts.pushes[1].downlink.frm_payload)).toBe('{"Open":true}');

    world.hub.devices.remove('valve');
    await until(async () => !(await record()).assignment);
  });

  test('the Event Grid trigger takes both schemas, whatever the body', async () => {
    const { world, send, record } = await farm({}, { trigger: 'eventGrid' });
    const host = await world.startHost({ timers: false });
    const post = async (event) => {
      const url = `${host.url}/runtime/webhooks/eventgrid?functionName=hubEvents&code=${host.functionKey}`;
      return (await fetch(url, { method: 'POST', body: JSON.stringify(event) })).status;
    };
    const resource = '/SUBSCRIPTIONS/1/RESOURCEGROUPS/FARM/PROVIDERS/MICROSOFT.DEVICES/IOTHUBS/SANDBOX-HUB';
    const now = () => new Date().toISOString();
    const schemas = [
      (type, data) => [
        { id: '1', topic: resource, eventType: `Microsoft.Devices.${type}`, eventTime: now(), data },
      ],
      (type, data) => ({
        specversion: '1.0',
        id: '1',
        source: resource,
        type: `Microsoft.Devices.${type}`,
        time: now(),
        data,
      }),
    ];
    const systemProperties = { 'iothub-connection-device-id': 'valve', 'iothub-message-source': 'Telemetry' };
    for (const [index, eventOf] of schemas.entries()) {
      const message = send('AQ==');
      const body = index === 0 ? '/wDD' : { level: 1 };
      expect(await post(eventOf('DeviceTelemetry', { body, properties: {}, systemProperties }))).toBe(202);
      expect(await until(() => message.outcome)).toBe('Success');
    }
    expect(await post({ nonsense: true })).toBe(202);
    expect(await post(schemas[0]('DeviceConnected', { deviceId: 'valve' }))).toBe(202);
    expect((await record()).assignment).toBeDefined();
    expect(await post(schemas[1]('DeviceDeleted', { deviceId: 'valve', hubName: 'sandbox-hub' }))).toBe(202);
    expect((await record()).assignment).toBeUndefined();
    expect(world.tts.pushes).toHaveLength(2);
  });
});

test('a status message, a report and telemetry that poses as a twin change start nothing', async () => {
  const { world, news, deliver, send, outcomes } = await farm({ minPollSeconds: 60 });
  const { hub } = world;
  const message = send('AQ==');
  await world.tts.uplink('farm', 'valve');
  const [uplink] = await deliver();
  await world.drainUntil(await world.instance(), () => message.outcome);
  const { receive } = hub.requests;
  await deliver([uplink]);
  expect(hub.requests.receive).toBe(receive);

  await world.tts.uplink('farm', 'valve');
  await outcomes(1);
  world.clock.advance(MINUTE_MS);
  hub.changeTwin(hub.devices.get('valve'), { reported: raw('01') });
  const own = news().filter(({ content }) => !content.properties.port);
  expect(own.map(({ source }) => source)).toEqual(['Telemetry', 'twinChangeEvents']);
  await deliver(own);
  expect(hub.requests.receive).toBe(receive);

  hub.updateDesired('valve', raw('01'));
  await deliver(news().map((event) => ({ ...event, source: 'Telemetry' })));
  expect(world.tts.pushes).toHaveLength(1);
});

describe('desired properties', () => {
  test('patches merge, null clears, and a bad value is reported to the sender', async () => {
    const { world, desire, deliver, outcomes } = await farm();
    const { hub, tts } = world;
    await desire(raw('BEEF', { confirmed: true }));
    await desire({ rawDownlink: { framePayload: '01' } });
    await desire({ decodedPayload: { a: 1 } });
    await desire({
      rawDownlink: { fPort: null, framePayload: null, confirmed: null },
      decodedPayload: { b: 2 },
    });
    await desire({ other: 1 });
    await desire({ decodedPayload: { a: null } });
    hub.changeTwin(
      hub.devices.get('valve'),
      { desired: { decodedPayload: { b: 2 }, rawDownlink: {} } },
      true,
    );
    await deliver();
    expect(
      tts.pushes.map(({ downlink: { f_port, frm_payload, confirmed } }) => [
        f_port,
        atob(frm_payload),
        !!confirmed,
      ]),
    ).toEqual([
      [42, '\xbe\xef', true],
      [42, '\x01', true],
      [42, '{"a":1}', true],
      [1, '{"a":1,"b":2}', false],
    ]);
    await desire({ ...raw('02', { operation: 'replace' }), decodedPayload: null });
    expect(tts.queue('farm', 'valve').map(({ frm_payload }) => frm_payload)).toEqual(['Ag==']);

    await desire(raw('xyz'));
    await desire(raw('03', { fPort: null }));
    const failed = (await outcomes(6)).filter(({ status }) => status === 'failed');
    expect(failed.map(({ reason }) => reason)).toEqual([
      expect.stringMatching(/hex/),
      expect.stringMatching(/fPort/),
    ]);
    expect(tts.pushes).toHaveLength(5);
  });

  test('a replay repeats nothing, a device made anew starts again, and an old event opens no valve', async () => {
    const { world, news, desire, deliver, outcomes, record } = await farm({}, { destination: 'hub' });
    const first = await desire(raw('01', { confirmed: true }));
    await deliver(first, await world.instance());
    world.hub.devices.remove('valve');
    const deletion = await deliver();
    expect((await record()).assignment).toBeUndefined();
    world.hub.devices.add('valve');
    world.clock.advance(2 * MINUTE_MS);
    await world.tts.uplink('farm', 'valve');
    const second = await desire(raw('01'));
    await deliver([...first, ...deletion, ...second]);
    expect((await record()).assignment).toBeDefined();
    expect(world.tts.pushes.map(({ downlink }) => !!downlink.confirmed)).toEqual([true, false]);

    world.hub.updateDesired('valve', raw('02'));
    const late = news();
    world.clock.advance(61 * MINUTE_MS);
    await deliver(late);
    expect(await outcomes(1)).toMatchObject([{ messageId: 'desired-3', status: 'expired' }]);
    expect(world.tts.pushes).toHaveLength(2);
  });

  test('bad and foreign events are passed over, and a Storage outage asks for the batch again', async () => {
    const { world, news, deliver } = await farm();
    world.hub.updateDesired('valve', raw('01'));
    const [good] = news();
    const batch = [
      { ...good, content: { ...good.content, body: '"text"' } },
      { ...good, source: undefined },
      { ...good, deviceId: 'stranger' },
      { ...good, deviceId: 'VALVE' },
      good,
    ];
    world.storage.faults.outage = 'reset';
    await expect(deliver(batch)).rejects.toMatchObject({ code: 'storage_unavailable' });
    world.storage.faults.outage = false;
    await deliver(batch.slice(0, -1));
    expect(world.tts.pushes).toEqual([]);
    await deliver(batch);
    expect(world.tts.pushes.map(hexOf)).toEqual(['01']);
    expect(world.logs).toContainEqual(
      expect.objectContaining({ event: 'hub_event_skipped', code: 'bad_event' }),
    );
  });

  test("of two hubs' devices with one id, only the named hub's gets the downlink", async () => {
    const world = await newWorld();
    for (const id of ['north', 'south']) {
      world.addApplication(id, { commands: { mode: 'poll' } });
      world.tts.addDevice(id, 'valve');
    }
    const connector = await world.instance();
    for (const application of ['north', 'south']) {
      const ref = { application, device: 'valve' };
      await connector.identities.claim({
        ...ref,
        scope: `${application}.azure-devices.net`,
        azureId: 'valve',
      });
      await connector.directory.update(ref, (record) => record);
    }
    const system = { 'iothub-message-source': 'twinChangeEvents', 'iothub-connection-device-id': 'valve' };
    for (const hubName of [undefined, 'west', 'South']) {
      const metadata = {
        propertiesArray: [{ hubName, opType: 'updateTwin', operationTimestamp: new Date().toISOString() }],
        systemPropertiesArray: [system],
      };
      const twin = { properties: { desired: { ...raw('01'), $version: 2 } } };
      await (await connector.hubEvents()).fromEventHubs([twin], metadata, connector.log);
    }
    expect(['north', 'south'].map((id) => world.tts.queue(id, 'valve').length)).toEqual([0, 1]);
    expect(world.logs).toContainEqual(expect.objectContaining({ code: 'ambiguous_event' }));
    expect(mayBeHub('north.privatelink.azure-devices.net:443', 'south')).toBe(false);
  });
});

test('a disabled device loses its assignment and links, and comes back when it is enabled', async () => {
  const { world, deliver, record } = await farm({ mode: 'listen' });
  const { hub } = world;
  const listener = await world.listener();
  await until(() => hub.isListening('valve'));
  const setEnabled = (enabled) => {
    hub.devices.setEnabled('valve', enabled);
    hub.changeTwin(hub.devices.get('valve'), { tags: {} }, true);
    return deliver(undefined, listener);
  };
  const disabling = await setEnabled(false);
  expect(await record()).toMatchObject({ problem: { code: 'device_disabled' } });
  expect((await record()).assignment).toBeUndefined();
  expect(listener.openLinks.size).toBe(0);

  await setEnabled(true);
  await until(() => hub.isListening('valve'));
  await deliver(disabling);
  expect((await record()).assignment).toBeDefined();
  expect((await record()).problem).toBeUndefined();
});

describe('feedback', () => {
  const WAITING = { properties: { Port: '5', Confirmed: 'true' }, ack: 'full' };
  const queued = (world) => world.tts.queue('farm', 'valve').map(({ frm_payload }) => frm_payload);

  test('a purge withdraws its command, but not a completed or a newer one of the same id', async () => {
    const { world, connector, deliver, send, outcomes } = await farm({ feedback: true });
    send('AQ==', { messageId: 'same', ack: 'full' });
    send('Ag==', { messageId: 'same', ...WAITING });
    send('Aw==', WAITING);
    await connector.poller.poll(VALVE);
    expect(await serviceOf(world, connector).purge('valve')).toBe(2);
    world.clock.advance(10);
    send('BA==', { messageId: 'same', ...WAITING });
    await connector.poller.poll(VALVE);

    world.storage.faults.outage = 'reset';
    await (await connector.feedback()).read(connector.log);
    world.storage.faults.outage = false;
    expect(queued(world)).toHaveLength(4);
    await deliver([]);
    expect(queued(world)).toEqual(['AQ==', 'BA==']);
    expect(await outcomes(2)).toMatchObject(Array(2).fill({ status: 'withdrawn', code: 'hub_purged' }));
    await until(() => world.hub.feedback.queue.length === 0);

    const { connections } = world.hub.requests;
    await deliver([]);
    expect(world.hub.requests.connections).toBe(connections);
  });

  test('commands that the hub expired or dead-lettered while the connector was away are withdrawn', async () => {
    const { world, connector, send } = await farm({ feedback: true, maxDeliveryCount: 100 });
    world.hub.limits.maxDeliveryCount = 1;
    const messages = [
      send('AQ==', { messageId: 'same', ttlMs: 50_000, ...WAITING }),
      send('Ag==', { messageId: 'same', ...WAITING }),
    ];
    await connector.poller.poll(VALVE);
    await world.tts.idle();
    await connector.stop();
    world.clock.advance(61_000);
    expect(messages.map(({ outcome }) => outcome)).toEqual(['Expired', 'DeliveryCountExceeded']);
    const next = await world.instance();
    await (await next.feedback()).read(next.log);
    expect(queued(world)).toEqual([]);
    await world.drainUntil(next, () => world.outcomes().length === 2);
    expect(
      world
        .outcomes()
        .map(({ code }) => code)
        .sort(),
    ).toEqual(['hub_dead_lettered', 'hub_expired']);
  });

  test('the older spelling of a record is read too', () => {
    const old = {
      OriginalMessageId: 'm',
      EnqueuedTimeUtc: '1970-01-01T00:00:01Z',
      StatusCode: 4,
      DeviceId: 'd',
    };
    expect(feedbackRecordsOf([null, {}, old])).toEqual([
      { deviceId: 'd', messageId: 'm', status: 'Purged', atMs: 1000 },
    ]);
  });
});

test('the service client sends and calls methods, and names what stands in the way', async () => {
  const { world, connector } = await farm({ mode: 'listen', methods: { ping: { port: 9 } } });
  const service = serviceOf(world, connector);
  const message = { body: Buffer.from([0xff, 0]), properties: { Port: '5' }, messageId: 'm-1' };
  const codeOf = (call) => call.catch(({ code }) => code);
  expect(await codeOf(service.invokeMethod('valve', 'ping'))).toBe('device_offline');
  expect(await codeOf(service.send('stranger', message))).toBe('device_unknown');
  expect(await codeOf(serviceOf(world, connector, 'registryRead').send('valve', message))).toBe(
    'service_forbidden',
  );
  await service.send('valve', { ...message, ack: 'full', expiresAtMs: Date.now() + 10 * MINUTE_MS });
  world.hub.limits.queueLength = 1;
  expect(await codeOf(service.send('valve', message))).toBe('queue_full');
  await world.listener();
  await until(() => world.tts.pushes.length === 1);
  expect(hexOf(world.tts.pushes[0])).toBe('ff00');
  expect(await service.invokeMethod('valve', 'ping')).toMatchObject({
    status: 200,
    payload: { status: 'queued' },
  });
  world.hub.faults.outage = 'reset';
  expect(await codeOf(service.send('valve', message))).toBe('hub_unreachable');
});

test("tail prints one device's telemetry and no other event, and names a wrong set-up", async () => {
  const { world, connector } = await farm();
  await world.provision(connector, 'farm', 'meter');
  world.hub.updateDesired('meter', { other: 1 });
  const [tail, unset, wrongGroup] = [
    world.cli(['tail', '--device', 'meter', '--since', '600', '--count', '2', '--json']),
    world.cli(['tail'], { env: { IOT_HUB_EVENTS: '' } }),
    world.cli(['tail', '--consumer-group', 'none']),
  ];
  await until(() => world.hub.sockets.eventHubs > 0);
  await world.tts.uplink('farm', 'meter', { decoded: { level: 7 } });
  const { code, stdout } = await tail;
  expect(code).toBe(0);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { deviceId: 'meter' },
    { deviceId: 'meter', properties: { ApplicationId: 'farm' }, body: { level: 7 } },
  ]);
  expect(await unset).toMatchObject({ code: 1, stderr: expect.stringContaining('IOT_HUB_EVENTS must hold') });
  expect(await wrongGroup).toMatchObject({ code: 1, stderr: expect.stringContaining('--consumer-group') });
});
