const { until } = require('../../support/wait');
const { farm } = require('./farm');

const hexOf = ({ downlink }) => Buffer.from(downlink.frm_payload, 'base64').toString('hex');

describe('the CLI', () => {
  test('send refuses text with no encoding, and prints the bytes', async () => {
    const methods = { raw: { port: 2, encoding: 'hex' } };
    const { world, speakUntil } = await farm('poll', { methods });
    const send = (...args) => world.cli(['send', 'valve', ...args]);
    expect(await send('0100003C', '--port', '1')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('add --hex or --base64'),
    });
    const plain = await send('0100003C', '--port', '1', '--base64', '--json');
    expect([JSON.parse(plain.stdout).hex, plain.stderr]).toEqual([
      'D35D34D34DC2',
      expect.not.stringContaining('hex'),
    ]);
    expect((await send('0x01 0xFF', '--port', '1', '--hex')).stdout).toContain('Bytes: 01 FF\n');
    await send('10', '--method', 'raw');
    await speakUntil(3);
    expect(world.tts.pushes.map(hexOf)).toEqual(['d35d34d34dc2', '01ff', '10']);
  });

  test('commands cancel takes a command out, and says when it is too late', async () => {
    const { world, order, pushed, speak, received, rowOf, ends } = await farm('poll');
    for (const name of ['first', 'second']) order(name);
    await pushed(2);
    const cancel = (id, ...flags) => world.cli(['commands', 'cancel', id, '--json', ...flags]);
    expect(await cancel('first', '--device', 'pump')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has no command first for "pump" in farm'),
    });
    const cancelled = await cancel('first');
    expect([cancelled.code, JSON.parse(cancelled.stdout)]).toMatchObject([0, { status: 'withdrawn' }]);
    await speak();
    expect(await ends(2)).toMatchObject({ first: { code: 'cancelled' }, second: { status: 'sent' } });
    const late = await cancel((await rowOf('second')).id);
    expect([late.code, JSON.parse(late.stdout)]).toMatchObject([1, { cancelled: false, status: 'sent' }]);
    expect(JSON.parse((await cancel((await rowOf('second')).id, '--device', 'valve')).stdout).status).toBe(
      'sent',
    );
    expect(await cancel("no'such")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has no command'),
    });
    expect(received()).toEqual(['second']);
  });
});

test('an application that never had a formatter gets no empty frame', async () => {
  const { world, send, fetch, outcomes } = await farm('poll', {}, { inTts: {} });
  send({}, '{"open":true}');
  await fetch();
  expect([await outcomes(1), world.tts.pushes]).toMatchObject([
    [{ status: 'failed', code: 'empty_frame' }],
    [],
  ]);
});

test('a script that throws on a command with no parameter is answered with the remedy', async () => {
  const { world } = await farm(
    'listen',
    {},
    { inTts: { formatter: ({ data }) => ({ bytes: [data.level] }) } },
  );
  expect(await world.hub.invokeMethod('valve', 'ping')).toMatchObject({
    status: 400,
    payload: { code: 'script', message: expect.stringContaining('give the method a payload') },
  });
});

test("a formatter's own error reaches the sender in its own words", async () => {
  const words = `'mode' must be "on" or <off> & nothing else`;
  const { send, fetch, outcomes } = await farm(
    'poll',
    {},
    { inTts: { formatter: () => ({ errors: [words] }) } },
  );
  send({}, '{"mode":true}');
  await fetch();
  expect(await outcomes(1)).toMatchObject([{ status: 'failed', reason: `TTS refused it: ${words}` }]);
});

describe('a set time', () => {
  async function inTenMinutes(deviceClass, gatewayHasGps) {
    const made = await farm('poll', { expireAfterSeconds: 300 }, { device: { class: deviceClass } });
    made.world.tts.options.gatewayHasGps = gatewayHasGps;
    const atMs = made.world.clock.now() + 600_000;
    made.order('open', { SendAt: new Date(atMs).toISOString() });
    await made.pushed(1);
    return { ...made, atMs };
  }

  test('is kept, even beyond expireAfterSeconds', async () => {
    const { world, atMs, liveUntil } = await inTenMinutes('C', true);
    await liveUntil(() => world.outcomes().length > 0, 100_000);
    expect(world.outcomes()).toMatchObject([{ status: 'sent' }]);
    expect(world.tts.receptions[0].atMs).toBeGreaterThanOrEqual(atMs);
  });

  test.each([
    ['C', false, 'absolute_time', /GPS time/],
    ['A', true, 'downlink_expired', /class A/],
  ])('on class %s with GPS %s fails as %s', async (deviceClass, gps, code, reason) => {
    const { world, speak, outcomes } = await inTenMinutes(deviceClass, gps);
    world.clock.advance(601_000);
    await speak();
    expect(await outcomes(1)).toMatchObject([
      { status: 'failed', code, reason: expect.stringMatching(reason) },
    ]);
  });

  test('is withdrawn for certain by a replace that goes out at once', async () => {
    const { order, pushed, ends, received } = await inTenMinutes('C', true);
    order('close', { Queue: 'replace' });
    await pushed(2);
    expect(await ends(2)).toMatchObject({
      open: { status: 'withdrawn', transmissions: 0 },
      close: { status: 'sent' },
    });
    expect(received()).toEqual(['close']);
  });
});

test('a multicast group is reached through its gateways, and the two mistakes are named', async () => {
  const { world, connector, ends } = await farm('listen', {}, { top: { tuning: { refreshSeconds: 1 } } });
  world.tts.addDevice('farm', 'lamps', { multicast: true });
  await connector.maintain(connector.log);
  await until(() => world.hub.isListening('lamps'));
  const commands = {
    bare: {},
    confirmed: { Gateways: 'roof', Confirmed: 'true' },
    good: { Gateways: 'roof, Barn' },
  };
  for (const [messageId, properties] of Object.entries(commands)) {
    world.hub.sendToDevice('lamps', { messageId, body: 'AQ==', properties: { Port: '5', ...properties } });
  }
  expect(await ends(3)).toMatchObject({
    bare: { code: 'no_downlink_path', reason: expect.stringMatching(/needs Gateways/) },
    confirmed: { code: 'confirmed_multicast_downlink', reason: expect.stringMatching(/leave out Confirmed/) },
    good: { status: 'sent' },
  });
  expect(
    world.tts.pushes[0].downlink.class_b_c.gateways.map(({ gateway_ids }) => gateway_ids.gateway_id),
  ).toEqual(['roof', 'barn']);
});
