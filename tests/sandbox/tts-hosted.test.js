const { confirmed, frame, portsOf, useSimulatedTts } = require('../support/simulated-tts');

const start = useSimulatedTts();

describe('the version', () => {
  test.each([
    [undefined, undefined, ['nack 1']],
    ['3.32', undefined, []],
    [undefined, '3.32', []],
    ['3.32', 'hosted', ['nack 1']],
  ])('%s, in an application of %s, says %j of an overtaken class C downlink', async (version, own, said) => {
    const settings = { version, application: { version: own }, device: { class: 'C' } };
    const { tts, clock, push, verdicts } = await start(settings);
    await push(confirmed(1), confirmed(2));
    clock.advance(299_000);
    expect(portsOf(tts.transmissions)).toEqual([1]);
    clock.advance(2000);
    expect(portsOf(tts.transmissions)).toEqual([1, 2]);
    expect(verdicts()).toEqual(said);
    expect(tts.queue('farm', 'valve')).toHaveLength(said.length);
  });

  test('can change while a downlink is in flight', async () => {
    const { tts, clock, push, verdicts } = await start({ device: { class: 'C' } });
    await push(confirmed(1));
    clock.advance(301_000);
    tts.options.version = '3.32';
    clock.advance(3_600_000);
    expect(verdicts()).toEqual(['nack 1']);
  });

  test('that is hosted tries a silent class C device eight times', async () => {
    const { tts, clock, push, verdicts } = await start({ device: { class: 'C' } });
    await push(confirmed(1));
    clock.advance(3_600_000);
    expect(tts.transmissions).toHaveLength(8);
    expect(verdicts().slice(-2)).toEqual(['max_retries_reached 1', 'nack 1']);
  });

  test.each([
    ['hosted', { row: '7' }, 'a &lt; b'],
    ['3.32', undefined, 'a < b'],
  ])('%s gives the attributes %j and the error "%s"', async (version, attributes, errors) => {
    const device = { attributes: { row: '7' }, formatter: () => ({ errors: ['a < b'] }) };
    const { push, uplink } = await start({ version, device });
    expect((await uplink()).message.uplink_message.attributes).toEqual(attributes);
    const { body } = await push({ f_port: 1, decoded_payload: { open: true } });
    expect(body.message).toContain(`(${errors})`);
    expect(body.details[0].attributes).toEqual({ errors });
  });
});

test('an outage of the Network Server fails pushes and lists with no name, and spares the queue', async () => {
  const { tts, call, push, members } = await start();
  await push(frame(1));
  tts.faults.networkServerOutage = true;
  const answers = [
    await push(frame(2)),
    await call('POST', 'valve/down/replace', { downlinks: [frame(3)] }),
    await call('GET', 'valve/down'),
  ];
  for (const { status, body } of answers) {
    expect({ status, body }).toMatchObject({ status: 503, body: { code: 14, details: [{ code: 14 }] } });
    expect(body.details[0]).not.toHaveProperty('name');
  }
  expect(members('downlink_failed')).toMatchObject([
    { downlink: { f_port: 2 }, error: { code: 14 } },
    { downlink: { f_port: 3 }, error: { code: 14 } },
  ]);
  tts.faults.networkServerOutage = false;
  expect((await call('GET', 'valve/down')).body.downlinks).toMatchObject([{ f_port: 1 }]);
});

describe('the rate limit', () => {
  const limitsOf = ({ status, headers }) => [
    status,
    ...['limit', 'available', 'reset', 'retry'].map((name) => Number(headers.get(`x-rate-limit-${name}`))),
  ];

  test('tells the burst, what is left of it, when it is whole again, and when to try again', async () => {
    const { tts, clock, push } = await start();
    Object.assign(tts.faults, { rateLimitPerMinute: 6, rateLimitBurst: 2 });
    expect(limitsOf(await push(frame(1)))).toEqual([200, 2, 1, 10, 0]);
    expect(limitsOf(await push(frame(1)))).toEqual([200, 2, 0, 20, 0]);
    expect(limitsOf(await push(frame(1)))).toEqual([429, 2, 0, 20, 10]);
    clock.advance(9500);
    expect(limitsOf(await push(frame(1)))).toEqual([429, 2, 0, 10, 0]);
    clock.advance(500);
    expect(limitsOf(await push(frame(1)))).toEqual([200, 2, 0, 20, 0]);
  });

  test.each([
    ['hosted', 429],
    ['3.32', 200],
  ])('of version %s, spent on one device, answers %i for another', async (version, status) => {
    const { tts, call, push } = await start({ version });
    tts.addDevice('farm', 'pump');
    tts.faults.rateLimitPerMinute = 1;
    expect(limitsOf(await push(frame(1)))).toEqual([200, 1, 0, 60, 0]);
    expect((await call('POST', 'pump/down/push', { downlinks: [frame(1)] })).status).toBe(status);
  });
});
