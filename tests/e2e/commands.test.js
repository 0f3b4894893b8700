const { sleep, until } = require('../support/wait');
const { useWorlds } = require('../support/world');

const newWorld = useWorlds();
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const METHODS = { open: { port: 7, confirmed: true }, ping: { port: 9 }, setLevel: { port: 8 } };

/** The webhook and the listener are separate instances, as on Flex Consumption. */
async function farm(mode, commands = {}, { device, inTts = { formatter: 'json' }, top } = {}) {
  const world = await newWorld();
  Object.assign(world.config, top);
  world.addApplication('farm', {
    inTts,
    commands: { mode, minPollSeconds: 0, methods: METHODS, ...commands },
  });
  const connector = await world.instance();
  await world.provision(connector, 'farm', 'valve', device);
  const listener = mode === 'listen' ? await world.listener() : undefined;
  if (listener) await until(() => world.hub.isListening('valve'));
  const speak = async (settings) => {
    await world.tts.uplink('farm', 'valve', settings);
    await world.tts.idle();
  };
  const send = (properties, body = 'AQ==', more = {}) =>
    world.hub.sendToDevice('valve', { body, properties: { Port: '5', ...properties }, ...more });
  const settled = (check) => world.drainUntil(connector, check);
  /** Without an uplink, which would also send what is queued. */
  const fetch = () =>
    mode === 'poll' ? connector.poller.poll({ application: 'farm', device: 'valve' }) : undefined;
  const pushed = async (count) => {
    await fetch();
    await until(() => world.tts.pushes.length >= count);
    await world.tts.idle();
  };
  const outcomes = async (count) => {
    await settled(() => world.outcomes().length >= count);
    return world.outcomes();
  };
  /** Moves the clock on until `check` holds, with a sweep at each step, as the timer would run one. */
  const liveUntil = (check, stepMs = 20_000) =>
    until(async () => {
      if (await check()) return true;
      world.clock.advance(stepMs);
      await connector.commands.sweep(Infinity);
      await sleep(100);
    });
  return { world, connector, listener, speak, send, settled, fetch, pushed, outcomes, liveUntil };
}

describe.each(['listen', 'poll'])('%s mode', (mode) => {
  test('an unconfirmed command is completed when queued, and ends when sent', async () => {
    const { world, send, pushed, speak, settled, outcomes } = await farm(mode);
    const message = send({ priority: 'abovenormal' }, '{"open":true}', { messageId: 'm-1' });
    await pushed(1);
    expect(world.tts.pushes[0].downlink).toMatchObject({
      f_port: 5,
      priority: 'ABOVE_NORMAL',
      frm_payload: btoa('{"open":true}'),
    });
    expect(world.tts.pushes[0].downlink.correlation_ids.join()).toMatch(
      /az:Command:\w{24},az:LockToken:[\w-]{36}/,
    );
    expect(await settled(() => message.outcome)).toBe('Success');
    expect(world.outcomes()).toEqual([]);
    await speak();
    expect(await outcomes(1)).toMatchObject([{ messageId: 'm-1', status: 'sent' }]);
  });

  test('a confirmed command to a device that speaks hourly is pushed once, and its sender learns the result', async () => {
    const { world, send, pushed, speak, outcomes, liveUntil } = await farm(mode);
    const message = send({ Confirmed: 'True' }, 'AQ==', { messageId: 'm-1' });
    await pushed(1);
    const startMs = world.clock.now();
    await liveUntil(() => message.outcome, mode === 'listen' ? 31_000 : 4 * MINUTE_MS);
    expect(message.outcome).toBe('Success');
    expect(message.deliveries).toBeGreaterThan(1);
    for (const [hour, ack] of [true, false, true].entries()) {
      world.clock.advance(Math.max(0, startMs + (hour + 1) * HOUR_MS - world.clock.now()));
      await speak({ ack });
    }
    expect(await outcomes(1)).toMatchObject([{ messageId: 'm-1', status: 'acked' }]);
    expect([world.tts.pushes.length, world.tts.transmissions.length]).toEqual([1, 2]);
  });

  test('an ack at another instance, after a restart, completes the message', async () => {
    const { world, connector, listener, send, pushed, speak, outcomes } = await farm(mode);
    const message = send({ Confirmed: 'true' });
    await pushed(1);
    await until(
      async () =>
        (await connector.ledger.open({ application: 'farm', device: 'valve' }))[0].value.state === 'queued',
    );
    await listener?.stop();
    await world.instance();
    if (listener) await world.listener();
    await speak();
    expect(message.outcome).toBeUndefined();
    await speak({ ack: true });
    expect(await until(() => message.outcome)).toBe('Success');
    expect(await outcomes(1)).toMatchObject([{ status: 'acked' }]);
    expect(world.tts.pushes).toHaveLength(1);
  });

  test('an invalid command is rejected with the reason, and those behind it go in order, bytes intact', async () => {
    const { world, send, pushed, outcomes, settled } = await farm(mode);
    const bad = send({ Port: '0' });
    send({}, Buffer.from([0xff, 0x00, 0xc3]));
    for (const hex of ['01', '02', '03']) send({ Encoding: 'hex' }, hex);
    await pushed(4);
    const bytes = world.tts.pushes.map(({ downlink }) =>
      Buffer.from(downlink.frm_payload, 'base64').toString('hex'),
    );
    expect(bytes).toEqual(['ff00c3', '01', '02', '03']);
    expect(await settled(() => bad.outcome)).toBe('Rejected');
    expect(await outcomes(1)).toMatchObject([
      { status: 'failed', reason: expect.stringMatching(/Port is "0"/) },
    ]);
  });

  test('while TTS is down commands wait in order, without using up deliveries', async () => {
    const { world, send, fetch, liveUntil } = await farm(mode);
    world.tts.faults.outage = 'error';
    const messages = ['AQ==', 'Ag==', 'Aw=='].map((body) => send({}, body));
    await fetch();
    await until(
      () => world.logs.some(({ event }) => event === 'push_failed') && messages[2].deliveries === 1,
    );
    await sleep(300);
    expect(messages.map(({ deliveries }) => deliveries)).toEqual([1, 1, 1]);
    world.tts.faults.outage = false;
    await liveUntil(() => messages.every(({ outcome }) => outcome === 'Success'));
    expect(world.tts.pushes.map(({ downlink }) => downlink.frm_payload)).toEqual(['AQ==', 'Ag==', 'Aw==']);
  });

  test("whenHoldEnds withdraw takes the downlink out, leaves others' entries, and rejects", async () => {
    const { world, send, pushed, outcomes, liveUntil } = await farm(mode, { whenHoldEnds: 'withdraw' });
    const message = send({ Confirmed: 'true' }, 'AQ==', { ttlMs: 6 * MINUTE_MS });
    send({}, 'Ag==');
    await pushed(2);
    await liveUntil(() => message.outcome);
    expect(message.outcome).toBe('Rejected');
    expect(world.tts.queue('farm', 'valve').map(({ frm_payload }) => frm_payload)).toEqual(['Ag==']);
    expect(await outcomes(1)).toMatchObject([{ status: 'withdrawn', code: 'hold_ended' }]);
  });
});

describe('outcomes', () => {
  test('an uplink fetches commands in poll mode, no more often than minPollSeconds', async () => {
    const { world, send, speak, settled } = await farm('poll', { minPollSeconds: 60 });
    await settled(() => world.hub.requests.receive > 0);
    send({});
    await speak();
    expect(world.tts.pushes).toHaveLength(0);
    world.clock.advance(MINUTE_MS);
    await speak();
    await settled(() => world.tts.pushes.length === 1);
  });

  test('maxAttempts is the number of transmissions', async () => {
    const { world, send, pushed, speak, outcomes, settled } = await farm('poll', { maxAttempts: 3 });
    const message = send({ Confirmed: 'true' });
    await pushed(1);
    for (let count = 0; count < 6; count++) await speak({ ack: false });
    expect(world.tts.transmissions).toHaveLength(3);
    expect(await outcomes(1)).toMatchObject([{ status: 'failed', code: 'max_retries_reached' }]);
    expect(await settled(() => message.outcome)).toBe('Rejected');
  });

  test('a replace withdraws what waits, but not the downlink in flight', async () => {
    const { send, pushed, speak, outcomes } = await farm('poll');
    send({ Confirmed: 'true' }, 'AQ==', { messageId: 'in-flight' });
    send({}, 'Ag==', { messageId: 'waiting' });
    await pushed(2);
    await speak();
    send({ Queue: 'Replace' }, 'Aw==', { messageId: 'new' });
    await pushed(3);
    await speak({ ack: true });
    const ends = Object.fromEntries((await outcomes(3)).map(({ messageId, status }) => [messageId, status]));
    expect(ends).toEqual({ 'in-flight': 'acked', waiting: 'withdrawn', new: 'sent' });
  });

  test('one that hears nothing expires and leaves the queue, and its row goes after the retention', async () => {
    const { world, connector, send, pushed, outcomes, liveUntil } = await farm('poll');
    send({});
    await pushed(1);
    await liveUntil(() => world.outcomes().length > 0, 25 * HOUR_MS);
    expect(await outcomes(1)).toMatchObject([
      { status: 'expired', reason: expect.stringMatching(/taken out of the TTS queue/) },
    ]);
    expect(world.tts.queue('farm', 'valve')).toEqual([]);
    expect(await connector.ledger.since(0, 10)).toHaveLength(1);
    await liveUntil(async () => (await connector.ledger.since(0, 10)).length === 0, 4 * 24 * HOUR_MS);
  });

  const NO_FORMATTER_RIGHTS = ['TRAFFIC_READ', 'TRAFFIC_DOWN_WRITE'];
  test.each([
    ['no formatter', { formatter: 'none' }, 0],
    ['Cayenne LPP without value_N', { formatter: 'cayenne' }, 0],
    ['no formatter, unseen by the API key', { formatter: 'none', rights: NO_FORMATTER_RIGHTS }, 1],
  ])('%s fails the command and leaves no empty frame', async (_name, inTts, pushes) => {
    const { world, send, fetch, outcomes, settled } = await farm('poll', {}, { inTts });
    const message = send({}, '{"open":true}');
    await fetch();
    expect(await outcomes(1)).toMatchObject([{ status: 'failed', code: 'empty_frame' }]);
    expect(await settled(() => message.outcome)).toBe('Rejected');
    await until(() => world.tts.queue('farm', 'valve').length === 0);
    expect(world.tts.pushes).toHaveLength(pushes);
  });

  test('an IoT Central command with no parameter becomes an empty frame', async () => {
    const { world, send, pushed, speak, outcomes } = await farm('poll', {}, { inTts: {} });
    send({ 'method-name': 'PING' }, '@');
    await pushed(1);
    await speak();
    expect(await outcomes(1)).toMatchObject([{ status: 'sent', name: 'PING' }]);
    expect(world.tts.transmissions[0].downlink.f_port).toBe(9);
    expect(world.tts.transmissions[0].downlink.frm_payload ?? '').toBe('');
  });

  test('a withdrawal that TTS refuses does not hold up the next command', async () => {
    const { world, connector, send, pushed, liveUntil } = await farm('poll', { expireAfterSeconds: 600 });
    send({});
    await pushed(1);
    send({}, 'Ag==');
    world.clock.advance(5 * MINUTE_MS);
    await pushed(2);
    // TTS will not take this item back in a rewrite of the queue.
    world.tts.queue('farm', 'valve')[1].f_port = 0;
    await liveUntil(() => world.logs.some(({ event }) => event === 'commands_delayed'), MINUTE_MS);
    send({}, 'Aw==');
    await connector.poller.poll({ application: 'farm', device: 'valve' });
    await until(() => world.tts.pushes.length === 3);
    expect(world.tts.pushes[2].downlink.frm_payload).toBe('Aw==');
  });

  test('a message fetched during a Storage outage is not overtaken by the next', async () => {
    const { world, send, fetch, pushed } = await farm('poll');
    const [first] = ['AQ==', 'Ag=='].map((body) => send({}, body));
    world.storage.faults.outage = 'reset';
    const during = fetch().catch(() => undefined);
    await until(() => first.deliveries === 1);
    await Promise.race([during, sleep(2500)]);
    world.storage.faults.outage = false;
    await pushed(2);
    expect(world.tts.pushes.map(({ downlink }) => downlink.frm_payload)).toEqual(['AQ==', 'Ag==']);
  });

  test("TTS's refusal reaches the sender", async () => {
    const { world, send, fetch, outcomes } = await farm('poll');
    world.tts.removeDevice('farm', 'valve');
    send({});
    await fetch();
    expect(await outcomes(1)).toMatchObject([{ status: 'failed', code: 'device_not_found' }]);
  });

  test.each([
    ['by its queue, when no event comes', 'A', () => []],
    ['by its events, when it has already been sent', 'C', () => [200]],
  ])('a push whose answer is lost is found %s', async (_name, deviceClass, events) => {
    const { world, send, pushed, liveUntil } = await farm('poll', {}, { device: { class: deviceClass } });
    Object.assign(world.tts.faults, { loseNextPushAnswers: 1, events });
    const message = send({});
    await pushed(1);
    await liveUntil(() => message.outcome);
    expect([message.outcome, world.tts.pushes.length]).toEqual(['Success', 1]);
  });

  test("an ack counts only when it is real, and of the command's own application and device", async () => {
    const { world, send, pushed, connector } = await farm('poll');
    world.addApplication('barn');
    const { url } = await world.instance();
    send({ Confirmed: 'true' });
    await pushed(1);
    const ack = (application_id, device_id, more) =>
      world.post(
        url,
        {
          end_device_ids: { device_id, application_ids: { application_id } },
          downlink_ack: world.tts.pushes[0].downlink,
          ...more,
        },
        world.webhookSecrets.get(application_id),
      );
    const forged = [
      await ack('barn', 'valve'),
      await ack('farm', 'other'),
      await ack('farm', 'valve', { simulated: true }),
    ];
    expect(forged.map(({ status, body }) => [status, body.result])).toEqual(Array(3).fill([200, 'skipped']));
    expect((await connector.ledger.since(0, 1))[0].value.state).toBe('queued');
    expect((await ack('farm', 'valve')).body.result).toBe('recorded');
  });

  test('ttn-azure send follows a command to its outcome', async () => {
    const { world } = await farm('listen', {}, { device: { class: 'C' } });
    world.hub.limits.feedbackBatchMs = 0;
    const good = await world.cli(['send', 'valve', '{"open":true}', '--port', '5', '--follow']);
    expect(good).toMatchObject({ code: 0, stdout: expect.stringMatching(/queued[^]*sent/) });
    const bad = await world.cli(['send', 'valve', 'AQ==', '--port', '5', '--priority', 'urgent']);
    expect(bad).toMatchObject({ code: 1, stderr: expect.stringMatching(/Priority is "urgent"/) });
    const method = await world.cli([
      'send',
      'valve',
      '3',
      '--method',
      'setLevel',
      '--direct',
      '--follow',
      '--json',
    ]);
    expect(JSON.parse(method.stdout)).toMatchObject({ status: 'sent' });
    expect(world.tts.pushes.map(({ downlink }) => atob(downlink.frm_payload))).toEqual([
      '{"open":true}',
      '{"setLevel":3}',
    ]);
  });
});

describe('listening', () => {
  test('direct methods answer 200, 400 and 404', async () => {
    const { world, speak, outcomes } = await farm('listen');
    const { status, payload } = await world.hub.invokeMethod('valve', 'setlevel', 12.5);
    expect([status, atob(world.tts.queue('farm', 'valve')[0].frm_payload)]).toEqual([
      200,
      '{"setLevel":12.5}',
    ]);
    await speak();
    expect(await outcomes(1)).toMatchObject([{ commandId: payload.commandId, status: 'sent' }]);
    expect((await world.hub.invokeMethod('valve', 'nope')).status).toBe(404);
    expect(await world.hub.invokeMethod('valve', 'setLevel', 'x'.repeat(300))).toMatchObject({
      status: 400,
      payload: { code: 'application_downlink_too_long' },
    });
  });

  test.each([
    ['refuses the key', 503, ({ vault }) => vault.set('farm-api-key', 'NNSXS.WRONG')],
    ['fails', 504, ({ tts }) => (tts.faults.outage = 'error')],
  ])('when TTS %s a method answers %i, and is not pushed later', async (_name, status, spoil) => {
    const { world, liveUntil } = await farm('listen');
    const apiKey = world.vault.get('farm-api-key');
    spoil(world);
    expect((await world.hub.invokeMethod('valve', 'ping')).status).toBe(status);
    world.tts.faults.outage = false;
    world.vault.set('farm-api-key', apiKey);
    await liveUntil(() => world.outcomes().length > 0);
    expect(world.outcomes()).toMatchObject([{ status: 'failed', code: 'not_pushed' }]);
    expect(world.tts.pushes).toEqual([]);
  });

  test('a method that was pushed answers 504 with its id when the ledger fails, and ends as usual', async () => {
    const { world, speak, outcomes } = await farm('listen');
    world.tts.once('push', () => (world.storage.faults.outage = 'reset'));
    const answer = world.hub.invokeMethod('valve', 'ping');
    const { status, payload } = await answer;
    world.storage.faults.outage = false;
    await speak();
    expect(status).toBe(504);
    expect(await outcomes(1)).toMatchObject([{ commandId: payload.commandId, status: 'sent' }]);
  });

  test('listeners split the devices, and pick up one that comes or goes', async () => {
    const { world, connector, listener } = await farm(
      'poll',
      {},
      { top: { listeners: 2, tuning: { refreshSeconds: 1 } } },
    );
    world.config.applications.farm.commands.mode = 'listen';
    for (let n = 0; n < 7; n++) await world.provision(connector, 'farm', `tank-${n}`);
    const listeners = [listener ?? (await world.listener(0)), await world.listener(1)];
    await until(() => world.hub.listeningCount === 8);
    const shares = listeners.map((each, index) => each.listener(index).states()[0].total);
    expect([shares[0] + shares[1], Math.min(...shares) > 0]).toEqual([8, true]);
    await world.provision(connector, 'farm', 'late');
    world.tts.updateDevice('farm', 'valve', { attributes: { azureintegration: 'false' } });
    await world.tts.uplink('farm', 'valve');
    await until(() => world.hub.isListening('late') && !world.hub.isListening('valve'));
  });

  test('only the holder of the lease listens, and one that loses it lets go', async () => {
    const { world, connector, listener, send, pushed } = await farm(
      'listen',
      {},
      { top: { tuning: { leaseSeconds: 15 } } },
    );
    const rival = await world.listener();
    await sleep(300);
    expect(rival.listener(0).states()).toEqual([]);
    const leases = connector.account.container('ttn-azure-leases');
    await leases((client) => client.getBlobClient('listen-0').getBlobLeaseClient().breakLease(0));
    await until(() => world.logs.some(({ event }) => event === 'lease_lost'));
    const holders = () => [listener, rival].filter((each) => each.listener(0).states()[0]?.up === 1);
    await until(() => holders().length === 1 && world.hub.sockets.amqp === 1);
    send({});
    await pushed(1);
  });

  test.each([
    {
      requeueOnLinkLoss: 'afterLock',
      lockTokenOnRedelivery: 'same',
      deliveryCountStaysZero: true,
      lateSettle: 'detach',
    },
    { requeueOnLinkLoss: 'atOnce', deviceFailure: 'close', httpsSendDisturbsAmqp: true },
  ])('a dropped link repeats nothing, with a hub like %j', async (unverified) => {
    const { world, send, pushed, speak, liveUntil } = await farm('listen');
    Object.assign(world.hub.unverified, unverified);
    const message = send({ Confirmed: 'true' });
    await pushed(1);
    world.hub.dropConnections();
    await speak();
    await speak({ ack: true });
    await liveUntil(() => message.outcome);
    expect([message.outcome, world.tts.pushes.length]).toEqual(['Success', 1]);
  });
});

test('a hub that ties an HTTPS lock to its connection gets the redelivery settled, with one push', async () => {
  const { world, send, pushed, speak, outcomes, liveUntil } = await farm('poll');
  world.hub.unverified.httpsLockWorksElsewhere = false;
  const message = send({ Confirmed: 'true' });
  await pushed(1);
  await world.instance();
  await speak();
  await speak({ ack: true });
  expect(await outcomes(1)).toMatchObject([{ status: 'acked' }]);
  expect(message.outcome).toBeUndefined();
  await liveUntil(() => message.outcome);
  expect([message.outcome, message.deliveries > 1, world.tts.pushes.length]).toEqual(['Success', true, 1]);
});
