// What a device receives last is what was sent last.
const { startStorageProxy } = require('../../../dist/sandbox/storage-proxy');
const { cloudRequest } = require('../../../dist/shared/adapters/hub/cloud-request');
const { Heartbeats } = require('../../../dist/shared/features/listen/heartbeats');
const { sleep, until } = require('../../support/wait');
const { farm, MINUTE_MS } = require('./farm');

const VALVE = { application: 'farm', device: 'valve' };
const CONFIRMED = { Confirmed: 'true' };

describe.each(['listen', 'poll'])('in %s mode, after a lost frame', (mode) => {
  test('a later command waits for the retry, and its message is completed meanwhile', async () => {
    const { world, order, pushed, speak, received, ends } = await farm(mode);
    order('open', CONFIRMED);
    const close = order('close');
    await pushed(1);
    expect(await until(() => close.outcome)).toBe('Success');
    world.tts.loseNextFrame('farm', 'valve');
    await speak();
    await speak();
    await until(() => received().length === 1);
    await speak();
    expect(await ends(2)).toMatchObject({ open: { status: 'acked' }, close: { status: 'sent' } });
    expect(received()).toEqual(['open', 'close']);
  });

  test('a replace waits for nothing, and the lost command does not come back', async () => {
    const { world, order, pushed, speak, received, ends } = await farm(mode);
    order('10', { ...CONFIRMED, Queue: 'replace' });
    await pushed(1);
    world.tts.loseNextFrame('farm', 'valve');
    await speak();
    order('20', { ...CONFIRMED, Queue: 'replace' });
    await pushed(2);
    for (let count = 0; count < 4; count++) await speak();
    expect(await ends(2)).toMatchObject({
      10: {
        status: 'withdrawn',
        transmissions: 1,
        reason: expect.stringMatching(/transmitted once, and the device did not hear it/),
      },
      20: { status: 'acked' },
    });
    expect(received()).toEqual(['20']);
  });
});

test('a twin confirms the value that the device has last', async () => {
  const properties = { interval: { port: 3, confirmed: true, queue: 'replace' } };
  const top = { twin: { enabled: true, minReportSeconds: 0, properties } };
  const { world, pushed, speak, received } = await farm('listen', {}, { top });
  const reported = () => world.hub.twin('valve').properties.reported;
  await until(() => reported().lastSeenAt);
  world.hub.updateDesired('valve', { interval: 10 });
  await pushed(1);
  world.tts.loseNextFrame('farm', 'valve');
  await speak();
  world.hub.updateDesired('valve', { interval: 20 });
  await pushed(2);
  for (let count = 0; count < 4; count++) await speak();
  await until(() => reported().interval?.ac === 200);
  expect([received(), reported().interval.value]).toEqual([['{"interval":20}'], 20]);
});

test('a direct method behind an undecided command is answered 200, and goes after it', async () => {
  const { world, order, pushed, speak, received } = await farm('listen');
  order('open', CONFIRMED);
  await pushed(1);
  expect(await world.hub.invokeMethod('valve', 'setLevel', 3)).toMatchObject({
    status: 200,
    payload: { status: 'queued' },
  });
  world.clock.advance(5 * MINUTE_MS);
  await speak();
  await speak();
  await until(() => received().length === 2);
  expect(received()).toEqual(['open', '{"setLevel":3}']);
});

describe('on class C, after a lost frame', () => {
  async function twoConfirmed(version, properties) {
    const made = await farm('poll', {}, { device: { class: 'C' }, inTts: { version } });
    made.world.tts.loseNextFrame('farm', 'valve');
    for (const name of ['open', 'close']) made.order(name, { ...CONFIRMED, ...properties });
    await made.pushed(1);
    await until(() => made.world.tts.transmissions.length === 1);
    return made;
  }

  test('version 3.32 never mentions the command again, so it ends unknown and the next goes', async () => {
    const { world, liveUntil, speak, received, ends } = await twoConfirmed('3.32');
    const startMs = world.clock.now();
    await liveUntil(() => received().length === 1, MINUTE_MS);
    expect(world.clock.now() - startMs).toBeGreaterThanOrEqual(359_000);
    await speak();
    expect(await ends(2)).toMatchObject({
      open: { status: 'unknown', code: 'undecided' },
      close: { status: 'acked' },
    });
    expect(received()).toEqual(['close']);
  });

  test('the hosted version nacks it with no uplink, which proves nothing, so it ends unknown and the next goes', async () => {
    const { world, received, ends } = await twoConfirmed('hosted');
    world.clock.advance(301_000);
    await until(() => received().length === 1);
    expect([(await ends(1)).open, received()]).toMatchObject([
      { status: 'unknown', code: 'nack_inconclusive' },
      ['close'],
    ]);
  });

  test('the next waits no longer than undecidedSeconds in all, whatever repeats the first may have', async () => {
    const { world, liveUntil, received, ends } = await twoConfirmed('hosted', { Repeatable: 'true' });
    const startMs = world.clock.now();
    await liveUntil(() => received().length === 1, 50_000);
    expect([received(), (await ends(1)).open]).toMatchObject([
      ['close'],
      { status: 'unknown', code: 'overtaken', transmissions: 1 },
    ]);
    expect(world.tts.receptions[0].atMs - startMs).toBeLessThanOrEqual(360_000);
  });
});

test('a command of a higher priority ends the further attempts of those before it, but not their first', async () => {
  const { world, order, pushed, speak, received, ends } = await farm('poll');
  order('open', CONFIRMED);
  order('flush', CONFIRMED);
  order('close', { Priority: 'High' });
  await pushed(2);
  world.tts.loseNextFrame('farm', 'valve');
  for (let count = 0; count < 4; count++) await speak();
  expect(await ends(3)).toMatchObject({
    open: { status: 'withdrawn', code: 'overtaken', transmissions: 1 },
    flush: { status: 'acked' },
    close: { status: 'sent' },
  });
  expect(received()).toEqual(['flush', 'close']);
});

test('on class A, a command keeps its attempts through hours of silence, but a lost ack delays the next only so long', async () => {
  const { world, connector, order, pushed, speak, received, liveUntil, ends } = await farm('poll');
  order('open', CONFIRMED);
  order('close');
  await pushed(1);
  await speak();
  for (let hour = 0; hour < 3; hour++) {
    world.clock.advance(60 * MINUTE_MS);
    await connector.commands.sweep(Infinity);
  }
  expect([world.outcomes(), world.tts.pushes.length]).toEqual([[], 1]);
  world.tts.faults.events = ({ type }) => (type === 'downlink_ack' ? [] : [0]);
  await speak();
  await liveUntil(() => world.tts.pushes.length === 2, 2 * MINUTE_MS);
  await speak();
  expect((await ends(2)).open).toMatchObject({ status: 'unknown', code: 'no_news' });
  expect(received()).toEqual(['open', 'close']);
});

describe('a message that is locked elsewhere', () => {
  const pushedNames = ({ tts }) => tts.pushes.map(({ downlink }) => atob(downlink.frm_payload));
  /** As a process does that dies before it has recorded it. */
  const lockNext = (world) => world.hub.devices.get('valve').queue.take('https');

  test('is not passed while a slow poll records it', async () => {
    const { world, connector, order } = await farm('poll');
    const shared = world.env;
    const own = world.own(await startStorageProxy(shared.AzureWebJobsStorage));
    world.env = { ...shared, AzureWebJobsStorage: own.connectionString };
    const slow = await world.instance({ webhooks: false });
    world.env = shared;
    await slow.poller.poll(VALVE);
    const [open] = ['open', 'close'].map((name) => order(name));
    own.faults.outage = 'reset';
    const polling = slow.poller.poll(VALVE);
    await until(() => open.deliveries === 1);
    await connector.poller.poll(VALVE);
    expect(pushedNames(world)).toEqual([]);
    own.faults.outage = false;
    await polling;
    expect(pushedNames(world)).toEqual(['open', 'close']);
  });

  test('is not passed when another poll records it just after the rows were read', async () => {
    const { world, connector, order, liveUntil } = await farm('poll');
    const application = connector.config.applications.get('farm');
    const identity = await connector.hub.provisioner.identity(application, await connector.store.get(VALVE));
    for (const name of ['open', 'close']) order(name);
    const open = cloudRequest(
      await connector.inbox.receive(identity),
      { via: 'https' },
      application,
      world.clock.now(),
    );
    world.storage.watch = async ({ path }) => {
      if (!/ttnazurecommands\(\)/.test(path)) return;
      world.storage.watch = undefined;
      await connector.ledger.record(application, 'valve', open);
    };
    await connector.poller.poll(VALVE);
    await liveUntil(() => world.tts.pushes.length > 0, 1000);
    expect(pushedNames(world)[0]).toBe('open');
  });

  test('is fetched again when its lock has run out, before the next is pushed', async () => {
    const { world, order, fetch, liveUntil } = await farm('poll');
    for (const name of ['open', 'close']) order(name);
    lockNext(world);
    await fetch();
    await liveUntil(() => world.tts.pushes.length === 2);
    expect(pushedNames(world)).toEqual(['open', 'close']);
  });

  test('is waited for by a listener that takes over', async () => {
    const { world, listener, order, liveUntil, rowOf } = await farm('listen');
    await listener.stop();
    await until(() => !world.hub.isListening('valve'));
    for (const name of ['open', 'close']) order(name);
    lockNext(world);
    await world.listener();
    await until(async () => (await rowOf('close'))?.gapUntilMs);
    await liveUntil(() => world.tts.pushes.length === 2, 10_300);
    expect(pushedNames(world)).toEqual(['open', 'close']);
  });

  test('is withdrawn as replaced once a later replace has gone', async () => {
    const { world, order, fetch, pushed, ends } = await farm('poll');
    order('open');
    order('close', { Queue: 'replace' });
    lockNext(world);
    await pushed(1);
    world.clock.advance(61_000);
    await fetch();
    expect((await ends(1)).open).toMatchObject({ status: 'withdrawn', code: 'replaced', transmissions: 0 });
    expect(pushedNames(world)).toEqual(['close']);
  });

  test('is never sent once a later command has gone', async () => {
    const { world, order, fetch, liveUntil, ends } = await farm('poll');
    for (const name of ['open', 'close']) order(name);
    lockNext(world);
    await fetch();
    world.clock.advance(61_000);
    lockNext(world);
    await liveUntil(() => world.tts.pushes.length === 1, 6000);
    world.clock.advance(61_000);
    await fetch();
    expect((await ends(1)).open).toMatchObject({ status: 'withdrawn', code: 'overtaken', transmissions: 0 });
    expect(pushedNames(world)).toEqual(['close']);
  });

  test('is not imagined behind an invalid one, nor once the ledger has forgotten the last', async () => {
    const { world, connector, order, send, fetch, speak, ends } = await farm('poll');
    send({ Port: '0' });
    order('open');
    await fetch();
    expect(pushedNames(world)).toEqual(['open']);
    await speak();
    await ends(2);
    await until(async () => (await connector.ledger.open(VALVE)).length === 0);
    world.clock.advance(8 * 24 * 60 * MINUTE_MS);
    expect((await connector.commands.sweep(Infinity)).deleted).toBe(2);
    order('close');
    await fetch();
    expect(pushedNames(world)).toEqual(['open', 'close']);
  });

  test.each([
    ['poll', 10_300],
    ['listen', 0],
  ])('costs %s mode no command on a hub whose numbers have gaps', async (mode, stepMs) => {
    const { world, listener, order, fetch, liveUntil } = await farm(mode);
    world.hub.unverified.sequenceNumberStep = 5;
    // The hub has the link a moment before the listener knows, and the link's age counts from then.
    const isUp = ({ duties }) => duties.some(({ up }) => up > 0);
    if (listener) await until(async () => (await new Heartbeats(listener.account).all()).some(isUp));
    // A link that has been up for longer than a lock has nothing to wait for.
    world.clock.advance(61_000);
    await sleep(100);
    for (const name of ['open', 'close']) order(name);
    await fetch();
    await liveUntil(() => world.tts.pushes.length === 2, stepMs);
    expect(pushedNames(world)).toEqual(['open', 'close']);
  });
});

test('a poll reaches a class A device in the window of the uplink that caused it', async () => {
  const { order, speak, received } = await farm('poll');
  order('open');
  await speak();
  await until(() => received().length === 1);
  expect(received()).toEqual(['open']);
});
