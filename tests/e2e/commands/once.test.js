// A device gets a command at most once, whatever is lost on the way.
const { startStorageProxy } = require('../../../dist/sandbox/storage-proxy');
const { sleep, until } = require('../../support/wait');
const { afterNextRead, farm, MINUTE_MS } = require('./farm');

const CONFIRMED = { Confirmed: 'true' };
const CLASS_C = { device: { class: 'C' } };
const NO_DEVICES_READ = { inTts: { formatter: 'json', rights: ['TRAFFIC_READ', 'TRAFFIC_DOWN_WRITE'] } };

describe('a push that leaves no trace', () => {
  async function lostPush(properties) {
    const made = await farm('poll', {}, CLASS_C);
    const { world, order, pushed } = made;
    const lost = [];
    world.clock.advance(2000);
    world.tts.faults.loseNextPushAnswers = 1;
    world.tts.faults.events = ({ message }) => (world.tts.pushes.length > 1 ? [0] : (lost.push(message), []));
    const message = order('dose', properties);
    await pushed(1);
    return { ...made, lost, message };
  }

  test('is not repeated: it ends unknown, and a late event corrects that under a new message id', async () => {
    const { world, connector, lost, message, received, liveUntil, outcomes } = await lostPush({});
    await liveUntil(() => world.outcomes().length > 0);
    expect(world.outcomes()).toMatchObject([{ status: 'unknown', code: 'push_unknown' }]);
    expect(await until(() => message.outcome)).toBe('Success');
    for (const event of [...lost, ...lost])
      await world.post(connector.url, event, world.webhookSecrets.get('farm'));
    expect((await outcomes(2)).slice(1)).toMatchObject([{ status: 'sent', transmissions: 1 }]);
    const ids = world.hub.telemetry
      .filter(({ properties }) => properties.status)
      .map(({ messageId }) => messageId);
    expect(ids).toEqual([expect.stringMatching(/-status$/), expect.stringMatching(/-status-2$/)]);
    expect(received()).toEqual(['dose']);
  });

  test('is repeated when its sender allows that, and a late event of the first does not end the second', async () => {
    const { world, connector, lost, received, liveUntil, rowOf } = await lostPush({ Repeatable: 'true' });
    world.tts.updateDevice('farm', 'valve', { class: 'A' });
    await liveUntil(async () => (await rowOf('dose')).state === 'queued');
    for (const event of lost) await world.post(connector.url, event, world.webhookSecrets.get('farm'));
    expect((await rowOf('dose')).state).toBe('queued');
    await world.tts.uplink('farm', 'valve');
    await liveUntil(() => world.outcomes().length > 0);
    expect([received(), world.outcomes()]).toMatchObject([['dose', 'dose'], [{ status: 'sent' }]]);
  });
});

test('a polite stop waits for the answer to a push', async () => {
  const { world, connector, listener, order, received, rowOf } = await farm('listen', {}, CLASS_C);
  await listener.stop();
  const shared = world.env;
  const own = world.own(await startStorageProxy(shared.AzureWebJobsStorage));
  world.env = { ...shared, AzureWebJobsStorage: own.connectionString };
  const old = await world.listener();
  world.env = shared;
  await until(() => old.listener(0).states()[0]?.up === 1);
  Object.assign(world.tts.faults, {
    events: () => [],
    beforeAnswer: (name) => name === 'push' && sleep(1000),
  });
  const message = order('dose');
  await until(() => world.tts.pushes.length === 1);
  await old.stop();
  // The process is gone.
  own.faults.outage = 'reset';
  expect((await rowOf('dose')).state).toBe('queued');
  expect(await until(() => message.outcome)).toBe('Success');
  world.clock.advance(120_000);
  await connector.commands.sweep(Infinity);
  expect(received()).toEqual(['dose']);
});

describe('a confirmed command that is nacked', () => {
  test('is not sent again when it has restarted the device', async () => {
    const { order, pushed, speak, ends, received } = await farm(
      'poll',
      {},
      { device: { restartsOn: () => true } },
    );
    order('reboot', CONFIRMED);
    await pushed(1);
    for (let count = 0; count < 4; count++) await speak();
    expect((await ends(1)).reboot).toMatchObject({ status: 'unknown', code: 'rejoined', transmissions: 1 });
    expect(received()).toEqual(['reboot']);
  });

  test.each([
    [{}, ['dose'], { status: 'unknown', code: 'nack_inconclusive', transmissions: 1 }],
    [{ Repeatable: 'true' }, ['dose', 'dose'], { status: 'acked', transmissions: 2 }],
  ])('after a lost uplink, with %j, is received as %j', async (properties, receptions, outcome) => {
    const { order, pushed, speak, ends, received } = await farm('poll');
    order('dose', { ...CONFIRMED, ...properties });
    await pushed(1);
    for (const lost of [false, true, false, false, false]) await speak({ lost });
    expect([(await ends(1)).dose, received()]).toMatchObject([outcome, receptions]);
  });

  test('goes again when the very next uplink lacks the acknowledgement, even if that uplink was answered', async () => {
    const { world, order, pushed, speak, ends, received } = await farm('poll');
    order('open', CONFIRMED);
    await pushed(1);
    world.tts.loseNextFrame('farm', 'valve');
    for (let count = 0; count < 4; count++) await speak({ confirmed: true });
    expect([(await ends(1)).open, received()]).toMatchObject([
      { status: 'acked', transmissions: 2 },
      ['open'],
    ]);
  });

  test.each([
    ['the key may not read it', NO_DEVICES_READ, false],
    ['it is away', {}, true],
  ])('is not sent again without the Network Server, when %s', async (_why, settings, isAway) => {
    const { world, order, pushed, speak, liveUntil } = await farm('poll', {}, settings);
    order('open', CONFIRMED);
    await pushed(1);
    world.tts.loseNextFrame('farm', 'valve');
    await speak();
    world.tts.faults.networkServerOutage = isAway;
    await speak();
    await liveUntil(() => world.outcomes().length > 0);
    expect(world.outcomes()).toMatchObject([{ status: 'unknown', code: 'nack_unverified' }]);
    expect(world.tts.pushes).toHaveLength(1);
  });

  test('on class C goes again only if the uplink cannot have crossed it', async () => {
    const { world, order, pushed, speak, ends, received } = await farm('poll', {}, CLASS_C);
    world.clock.advance(2000);
    const arrive = world.tts.uplinkLeaves('farm', 'valve');
    order('crossed', CONFIRMED);
    await pushed(1);
    await arrive();
    await speak();
    world.tts.loseNextFrame('farm', 'valve');
    order('lost', CONFIRMED);
    await pushed(2);
    world.clock.advance(6000);
    for (let count = 0; count < 2; count++) await speak();
    expect(await ends(2)).toMatchObject({
      crossed: { status: 'unknown', code: 'nack_inconclusive' },
      lost: { status: 'acked', transmissions: 2 },
    });
    expect(received()).toEqual(['crossed', 'lost']);
  });
});

describe('a message with the id and content of another', () => {
  test('is that command again, and is settled as the first is', async () => {
    const { world, order, pushed, speak, received, rowOf } = await farm('listen');
    const messages = [1, 2].map(() => order('dose', CONFIRMED));
    const other = order('more', {}, { messageId: 'dose' });
    await pushed(1);
    await until(() => other.outcome && rowOf('dose'));
    expect(messages.map(({ outcome }) => outcome)).toEqual([undefined, undefined]);
    for (let count = 0; count < 4; count++) await speak();
    await until(() => messages.every(({ outcome }) => outcome === 'Success'));
    expect([received(), world.outcomes()]).toMatchObject([
      ['dose', 'more'],
      [{ status: 'acked' }, { status: 'sent' }],
    ]);
  });

  test('has no outcome of its own when it comes after their expiry', async () => {
    const { world, order, fetch, speak } = await farm('poll');
    const ExpiresAt = new Date(world.clock.now() + MINUTE_MS).toISOString();
    order('dose', { ExpiresAt });
    await speak();
    await until(() => world.outcomes().length > 0);
    world.clock.advance(2 * MINUTE_MS);
    const again = order('dose', { ExpiresAt });
    await fetch();
    expect([again.outcome, world.outcomes()]).toMatchObject(['Success', [{ status: 'sent' }]]);
  });

  test('is so for ten minutes after the first was sent, however late it is fetched, and is new after that', async () => {
    const { world, order, fetch, speak, received } = await farm('poll');
    order('dose');
    await speak();
    world.clock.advance(9 * MINUTE_MS);
    const again = order('dose');
    world.clock.advance(30 * MINUTE_MS);
    await fetch();
    await speak();
    expect([again.outcome, received()]).toEqual(['Success', ['dose']]);
    order('dose');
    await speak();
    expect(received()).toEqual(['dose', 'dose']);
  });
});

test('a class C device that has restarted, and not yet spoken, does not get the command again', async () => {
  const device = { class: 'C', restartsOn: () => true };
  const { world, order, pushed, speak, ends, received } = await farm('poll', {}, { device });
  order('reboot', CONFIRMED);
  await pushed(1);
  await until(() => received().length === 1);
  world.clock.advance(301_000);
  expect((await ends(1)).reboot).toMatchObject({ status: 'unknown', code: 'rejoined' });
  await speak();
  expect(received()).toEqual(['reboot']);
});

test('a repeatable command goes again after a restart, within its attempts', async () => {
  const { order, pushed, speak, ends, received } = await farm(
    'poll',
    {},
    { device: { restartsOn: () => true } },
  );
  order('reboot', { ...CONFIRMED, Repeatable: 'yes', MaxAttempts: '2' });
  await pushed(1);
  await speak();
  await speak();
  await until(() => received().length === 2);
  await speak();
  expect((await ends(1)).reboot).toMatchObject({ status: 'unknown', code: 'rejoined', transmissions: 2 });
});

describe('a repeatable command whose first acknowledgement is held up', () => {
  async function repeated() {
    const made = await farm('poll');
    const { world, order, pushed, speak, liveUntil } = made;
    const held = [];
    world.tts.faults.events = ({ type, message }) =>
      type === 'downlink_ack' ? (held.push(message), []) : [0];
    order('dose', { ...CONFIRMED, Repeatable: 'true', MaxAttempts: '2' });
    order('next');
    await pushed(1);
    for (let count = 0; count < 2; count++) await speak();
    await liveUntil(() => world.tts.pushes.length === 2, 120_000);
    const lastFrameIsLost = async () => {
      world.tts.faults.losesFrame = () => true;
      for (let count = 0; count < 2; count++) await speak();
      return (await made.ends(1)).dose;
    };
    return { ...made, held, lastFrameIsLost };
  }

  test('is not called failed', async () => {
    const { lastFrameIsLost } = await repeated();
    expect(await lastFrameIsLost()).toMatchObject({ status: 'unknown', transmissions: 2 });
  });

  test('is acked if that comes before the end', async () => {
    const { world, connector, held, rowOf, lastFrameIsLost } = await repeated();
    await world.post(connector.url, held[0], world.webhookSecrets.get('farm'));
    expect((await rowOf('dose')).state).toBe('queued');
    expect(await lastFrameIsLost()).toMatchObject({ status: 'acked', transmissions: 2 });
  });
});

test('a repeatable method whose push got no answer says 504, and is pushed again', async () => {
  const methods = { ping: { port: 9, payload: 'AQ==', repeatable: true } };
  const { world, liveUntil } = await farm('listen', { methods });
  afterNextRead(world, { outage: 'reset' });
  expect((await world.hub.invokeMethod('valve', 'ping')).status).toBe(504);
  world.tts.faults.outage = false;
  await liveUntil(() => world.tts.pushes.length === 1);
  expect(world.outcomes()).toEqual([]);
});

describe('while one command is taken out of the queue', () => {
  async function twoQueued() {
    const made = await farm('poll');
    const { connector, order, pushed, rowOf } = made;
    for (const name of ['first', 'second']) order(name);
    await pushed(2);
    const cancel = async (name, by = connector) => {
      const row = await rowOf(name);
      const reason = { code: 'cancelled', message: 'cancelled' };
      await by.commands.notify(row, row.id, { type: 'withdraw', as: 'withdrawn', reason });
    };
    return { ...made, cancel };
  }

  /** Runs `action` once, after the list and before the queue is emptied. */
  function inTheGap({ tts }, action) {
    tts.faults.beforeCall = (name) => name === 'replace' && ((tts.faults.beforeCall = undefined), action());
  }

  test('its neighbour, sent at that moment, is not queued again', async () => {
    const { world, cancel, speak, received, liveUntil, ends } = await twoQueued();
    world.tts.faults.noSentEvents = true;
    inTheGap(world, () => void world.tts.uplink('farm', 'valve'));
    await cancel('second');
    await liveUntil(() => world.outcomes().length === 2);
    await speak();
    expect(received()).toEqual(['first']);
    expect(await ends(2)).toMatchObject({ first: { status: 'unknown' }, second: { status: 'withdrawn' } });
  });

  test.each([
    ['second', ['first', 'third', 'fourth']],
    ['first', ['first', 'second', 'third', 'fourth']],
  ])('no other is lost when the device speaks just as %s is cancelled', async (name, expected) => {
    const { world, order, fetch, cancel, speakUntil, received, ends } = await twoQueued();
    for (const more of ['third', 'fourth']) order(more);
    await fetch();
    expect(world.tts.queue('farm', 'valve')).toHaveLength(2);
    inTheGap(world, () => void world.tts.uplink('farm', 'valve'));
    await cancel(name);
    await speakUntil(expected.length);
    expect(received()).toEqual(expected);
    expect(Object.values(await ends(4)).filter(({ status }) => status === 'unknown')).toEqual([]);
  });

  test('it is not called withdrawn if it was sent at that moment', async () => {
    const { world, cancel, received, ends } = await twoQueued();
    world.tts.faults.events = () => [1000];
    inTheGap(world, () => void world.tts.uplink('farm', 'valve'));
    await cancel('first');
    expect([(await ends(1)).first.status, received()]).toEqual(['sent', ['first']]);
  });

  // Before the list is answered, no row shows the removal, and only the queue's lock is in the way.
  test.each([
    ['beforeAnswer', 'list'],
    ['beforeCall', 'replace'],
  ])("another instance's push is not wiped out (%s %s)", async (hook, call) => {
    const { world, cancel, order, speak, received, liveUntil } = await twoQueued();
    const { tts } = world;
    const other = await world.instance({ webhooks: false });
    tts.faults[hook] = async (name) => {
      if (name !== call) return;
      tts.faults[hook] = undefined;
      order('third');
      await other.poller.poll({ application: 'farm', device: 'valve' });
    };
    await cancel('first');
    await liveUntil(() => tts.queue('farm', 'valve').length === 2, 2000);
    for (let count = 0; count < 3; count++) await speak();
    expect(received()).toEqual(['second', 'third']);
  });

  test('the proof that it was not sent outlasts an outage of Storage', async () => {
    const { world, cancel, pushByHand, speak, received, liveUntil, ends } = await twoQueued();
    const { tts, storage } = world;
    const onList = (name) => name === 'list' && (storage.faults.outage = 'reset');
    inTheGap(world, () => (tts.faults.beforeAnswer = onList));
    const cancelling = cancel('first');
    await until(() => storage.faults.outage);
    tts.faults.beforeAnswer = undefined;
    await sleep(1500);
    // A queue check from now on sees that something has been transmitted.
    await pushByHand(btoa('other'));
    await speak();
    storage.faults.outage = false;
    await cancelling;
    await liveUntil(() => world.outcomes().length > 0 && tts.queue('farm', 'valve').length === 1);
    await speak();
    expect([(await ends(2)).first.status, received()]).toEqual(['withdrawn', ['other', 'second']]);
  });

  test.each([
    ['a cancellation', ({ cancel }) => cancel('first')],
    ['a replace', ({ order, fetch }) => (order('third', { Queue: 'replace' }), fetch())],
  ])('the proof of %s does not wait for Storage', async (_, takeOut) => {
    const made = await twoQueued();
    const { world, pushByHand, speak, received, liveUntil, rowOf } = made;
    const { tts, storage } = world;
    inTheGap(world, () => void (storage.faults.outage = 'reset'));
    const takingOut = takeOut(made);
    await until(() => storage.faults.outage);
    await sleep(1500);
    await pushByHand(btoa('other'));
    await speak();
    expect(received()).toHaveLength(1);
    storage.faults.outage = false;
    await takingOut;
    await liveUntil(async () => (await rowOf('first')).endedAtMs);
    await tts.idle();
    expect(await rowOf('first')).toMatchObject({ state: 'withdrawn', transmissions: 0 });
  });

  test('an outage of the Network Server fails no neighbour', async () => {
    const { world, cancel, speak, received, liveUntil, ends } = await twoQueued();
    inTheGap(world, () => (world.tts.faults.networkServerOutage = true));
    await cancel('first');
    await world.tts.idle();
    world.tts.faults.networkServerOutage = false;
    await liveUntil(() => world.outcomes().length === 1 && world.tts.queue('farm', 'valve').length === 1);
    await speak();
    expect(await ends(2)).toMatchObject({
      first: { status: 'withdrawn', transmissions: 0 },
      second: { status: 'sent' },
    });
    expect(received()).toEqual(['second']);
  });
});

test('the record of a push that was given up unmade cannot land late, and leave the command in doubt', async () => {
  const { connector } = await farm('poll');
  const { ledger, config } = connector;
  const parsed = { downlink: { port: 5, confirmed: false, priority: 'NORMAL', queue: 'push' } };
  await ledger.record(config.applications.get('farm'), 'valve', { origin: 'method', key: 'open', parsed });
  const [row] = await ledger.open({ application: 'farm', device: 'valve' });
  const reason = { code: 'storage_unavailable', message: 'no answer' };
  await ledger.apply(
    row.value,
    row.value.id,
    { type: 'pushFailed', pushId: 'late', arrival: 'no', reason, notBeforeMs: 0 },
    row,
  );
  expect(await ledger.claim(row, { type: 'pushing', pushId: 'late', busyUntilMs: 0 })).toBeUndefined();
});
