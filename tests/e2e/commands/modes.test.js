const { sleep, until } = require('../../support/wait');
const { farm, HOUR_MS, MINUTE_MS } = require('./farm');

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

  test('a confirmed command to a device that speaks hourly is pushed for each attempt, and its sender learns the result', async () => {
    const { world, send, pushed, speak, outcomes, liveUntil } = await farm(mode, {
      hubLifetimeSeconds: 3600,
    });
    const message = send({ Confirmed: 'True' }, 'AQ==', { messageId: 'm-1' });
    await pushed(1);
    const startMs = world.clock.now();
    await liveUntil(() => message.outcome, mode === 'listen' ? 31_000 : 4 * MINUTE_MS);
    expect(message.outcome).toBe('Success');
    expect(message.deliveries).toBeGreaterThan(1);
    world.tts.loseNextFrame('farm', 'valve');
    for (let hour = 0; hour < 3; hour++) {
      world.clock.advance(Math.max(0, startMs + (hour + 1) * HOUR_MS - world.clock.now()));
      await speak();
      await until(() => world.tts.transmissions.length === Math.min(2, hour + 1));
    }
    expect(await outcomes(1)).toMatchObject([{ messageId: 'm-1', status: 'acked' }]);
    expect([world.tts.pushes.length, world.tts.receptions.length]).toEqual([2, 1]);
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
    const { world, send, pushed, outcomes, settled, speakUntil } = await farm(mode);
    const bad = send({ Port: '0' });
    send({}, Buffer.from([0xff, 0x00, 0xc3]));
    for (const hex of ['01', '02', '03']) send({ Encoding: 'hex' }, hex);
    await pushed(2);
    await speakUntil(4);
    const bytes = world.tts.pushes.map(({ downlink }) =>
      Buffer.from(downlink.frm_payload, 'base64').toString('hex'),
    );
    expect(bytes).toEqual(['ff00c3', '01', '02', '03']);
    expect(await settled(() => bad.outcome)).toBe('Rejected');
    expect(await outcomes(5)).toContainEqual(
      expect.objectContaining({ status: 'failed', reason: expect.stringMatching(/Port is "0"/) }),
    );
  });

  test('while TTS is down commands wait in order, without using up deliveries', async () => {
    const { world, send, fetch, liveUntil, speakUntil } = await farm(mode);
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
    await speakUntil(3);
    expect(world.tts.pushes.map(({ downlink }) => downlink.frm_payload)).toEqual(['AQ==', 'Ag==', 'Aw==']);
  });

  test("whenHoldEnds withdraw takes the downlink out, leaves others' entries, and rejects", async () => {
    const { world, send, pushByHand, pushed, outcomes, liveUntil } = await farm(mode, {
      whenHoldEnds: 'withdraw',
    });
    await pushByHand('Aw==');
    send({}, 'Ag==');
    const message = send({ Confirmed: 'true' }, 'AQ==', { ttlMs: 6 * MINUTE_MS });
    await pushed(3);
    await liveUntil(() => message.outcome);
    expect(message.outcome).toBe('Rejected');
    await until(() => world.tts.queue('farm', 'valve').length === 2);
    expect(world.tts.queue('farm', 'valve').map(({ frm_payload }) => frm_payload)).toEqual(['Aw==', 'Ag==']);
    expect(await outcomes(1)).toMatchObject([{ status: 'withdrawn', code: 'hold_ended' }]);
  });
});
