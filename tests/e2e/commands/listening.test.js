const { sleep, until } = require('../../support/wait');
const { afterNextRead, farm } = require('./farm');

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
    ['is down', 503, ({ tts }) => (tts.faults.outage = 'error')],
    ['fails at the push', 504, (world) => afterNextRead(world, { outage: 'error' })],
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
    // With a shorter lease the link is closed first, and the caller gets the hub's own timeout.
    const { world, speak, outcomes } = await farm('listen', {}, { top: { tuning: { leaseSeconds: 30 } } });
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
