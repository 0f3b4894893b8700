const { confirmed, frame, portsOf, useSimulatedTts } = require('../support/simulated-tts');

const start = useSimulatedTts();

describe('the receive window', () => {
  test.each([
    [undefined, 4900, [1]],
    [undefined, 5100, []],
    [1, 900, [1]],
    [1, 1100, []],
  ])('with a delay of %s s, after %i ms, carries %j', async (rx1DelaySeconds, afterMs, ports) => {
    const { tts, clock, push, uplink } = await start({ device: { rx1DelaySeconds } });
    await uplink();
    clock.advance(afterMs);
    await push(frame(1));
    expect(portsOf(tts.transmissions)).toEqual(ports);
  });

  test('carries one frame', async () => {
    const { tts, push, uplink } = await start();
    await uplink();
    await push(frame(1));
    await push(frame(2));
    expect(portsOf(tts.transmissions)).toEqual([1]);
  });

  test('of a confirmed uplink carries only what was queued before', async () => {
    const { tts, push, uplink } = await start();
    await uplink({ confirmed: true });
    await push(frame(1));
    expect(tts.transmissions).toEqual([]);
    await uplink({ confirmed: true });
    expect(portsOf(tts.receptions)).toEqual([1]);
  });

  test('is closed by a join', async () => {
    const { tts, push, uplink } = await start();
    await uplink();
    await tts.join('farm', 'valve');
    await push(frame(1));
    expect(tts.transmissions).toEqual([]);
  });

  test('has less room after a slow uplink', async () => {
    const { push, uplink, verdicts } = await start();
    await push(frame(1, { frm_payload: Buffer.alloc(52).toString('base64') }));
    await uplink({ spreadingFactor: 10 });
    expect(verdicts()).toEqual(['application_downlink_too_long 1']);
  });
});

describe('a lost frame', () => {
  test('is on the air, is not heard, and is not acknowledged', async () => {
    const { tts, push, uplink, verdicts } = await start();
    const events = [];
    for (const name of ['transmission', 'reception', 'lostFrame']) tts.on(name, () => events.push(name));
    tts.loseNextFrame('farm', 'valve');
    await push(confirmed(1));
    for (let count = 0; count < 3; count++) await uplink();
    expect(events).toEqual(['transmission', 'lostFrame', 'transmission', 'reception']);
    expect(tts.receptions).toMatchObject([
      { application: 'farm', device: 'valve', downlink: { f_cnt: 2 }, atMs: Date.now() },
    ]);
    expect(verdicts()).toEqual(['nack 1', 'ack 1']);
  });

  test('can be picked by a fault', async () => {
    const { tts, push, uplink } = await start();
    tts.faults.losesFrame = ({ device, downlink }) => device === 'valve' && downlink.f_port === 2;
    await push(frame(1), frame(2), frame(3));
    for (let count = 0; count < 3; count++) await uplink();
    expect(portsOf(tts.transmissions)).toEqual([1, 2, 3]);
    expect(portsOf(tts.receptions)).toEqual([1, 3]);
  });

  test('is acknowledged when the bit is forced', async () => {
    const { tts, push, uplink, verdicts } = await start();
    tts.loseNextFrame('farm', 'valve');
    await push(confirmed(1));
    await uplink();
    await uplink({ ack: true });
    expect(verdicts()).toEqual(['ack 1']);
  });

  test('is not acknowledged in place of an earlier one that was heard', async () => {
    const { tts, clock, push, uplink, verdicts } = await start({ version: '3.32', device: { class: 'C' } });
    await push(confirmed(1), confirmed(2));
    tts.loseNextFrame('farm', 'valve');
    clock.advance(300_000);
    await uplink();
    expect(verdicts()).toEqual(['nack 2']);
  });
});

test('a lost uplink takes a frame counter and the acknowledgement with it, and opens no window', async () => {
  const { tts, push, uplink, members, verdicts } = await start();
  await push(confirmed(1), frame(2));
  await uplink();
  expect((await uplink({ lost: true })).status).toBe(0);
  expect(portsOf(tts.transmissions)).toEqual([1]);
  await uplink();
  await uplink();
  expect(members('uplink_message').map(({ f_cnt }) => f_cnt)).toEqual([undefined, 2, 3]);
  expect(verdicts()).toEqual(['nack 1']);
  expect(portsOf(tts.receptions)).toEqual([1, 2, 1]);
});

describe('a device that restarts on a command', () => {
  const restartsOn = ({ f_port }) => f_port === 9;

  test('never acknowledges it, and so restarts until the attempts run out', async () => {
    const { tts, push, uplink, members, verdicts } = await start({ device: { restartsOn } });
    const events = [];
    for (const name of ['restart', 'join']) tts.on(name, ({ device }) => events.push(`${name} ${device}`));
    await push(frame(1), confirmed(9, { confirmed_retry: { attempt: 1, max_attempts: 2 } }));
    for (let count = 0; count < 5; count++) await uplink();
    expect(portsOf(tts.receptions)).toEqual([1, 9, 9]);
    expect(events).toEqual(['restart valve', 'join valve', 'restart valve', 'join valve']);
    expect(members('join_accept')).toHaveLength(2);
    expect(verdicts()).toEqual(['nack 9', 'max_retries_reached 9', 'nack 9']);
  });

  test('does not restart on a frame that it did not hear', async () => {
    const { tts, push, uplink, members } = await start({ device: { restartsOn } });
    tts.loseNextFrame('farm', 'valve');
    await push(frame(9));
    await uplink();
    expect(portsOf(tts.transmissions)).toEqual([9]);
    expect(members('join_accept')).toEqual([]);
  });

  test('gets nothing more on class C until it speaks', async () => {
    const { tts, clock, push, uplink } = await start({ device: { class: 'C', restartsOn } });
    await push(frame(9), frame(2));
    clock.advance(60_000);
    expect(portsOf(tts.transmissions)).toEqual([9]);
    await uplink();
    expect(portsOf(tts.receptions)).toEqual([9, 2]);
  });
});

describe('a downlink for a set time', () => {
  const at = (atMs) => ({ class_b_c: { absolute_time: new Date(atMs).toISOString() } });

  test('goes out at that time, once the gateway has GPS', async () => {
    const { tts, clock, push } = await start({ device: { class: 'C' } });
    tts.options.gatewayHasGps = true;
    const dueAtMs = clock.now() + 60_000;
    await push(frame(1, at(dueAtMs)));
    clock.advance(120_000);
    expect(tts.receptions.map(({ atMs }) => atMs)).toEqual([dueAtMs]);
  });

  test('expires behind one for a later time', async () => {
    const { tts, clock, push, verdicts } = await start({ gatewayHasGps: true, device: { class: 'C' } });
    await push(frame(1, at(clock.now() + 60_000)), frame(2, at(clock.now() + 30_000)));
    clock.advance(120_000);
    expect(portsOf(tts.transmissions)).toEqual([1]);
    expect(verdicts()).toEqual(['downlink_expired 2']);
  });

  test('goes with its device', async () => {
    const { tts, clock, push, verdicts } = await start({ gatewayHasGps: true, device: { class: 'C' } });
    await push(frame(1, at(clock.now() + 60_000)));
    tts.removeDevice('farm', 'valve');
    clock.advance(120_000);
    expect([...tts.transmissions, ...verdicts()]).toEqual([]);
  });
});
