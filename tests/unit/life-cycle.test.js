const { Alarms } = require('../../dist/shared/features/commands/alarms');
const { cloudRequest } = require('../../dist/shared/adapters/hub/cloud-request');
const { followUpOf } = require('../../dist/shared/features/commands/due');
const { transition } = require('../../dist/shared/features/commands/life-cycle');
const { MAX_WAITING, planOf } = require('../../dist/shared/features/commands/plan');
const { settlementOf } = require('../../dist/shared/features/commands/settlement');
const { GRACE_MS, HOUR_MS, received } = require('../support/command-story');
const { defaultSettings } = require('../support/settings');

const after = (command, atMs, ...events) =>
  events.reduce((row, event) => transition(row, { pushId: 'p', ...event }, atMs), command);
const pushing = ({ confirmed = false, ...settings } = {}) =>
  after(received({ ...settings, properties: { Confirmed: String(confirmed) } }), 0, {
    type: 'pushing',
    busyUntilMs: 2,
  });
const queued = (settings) => after(pushing(settings), 1, { type: 'queued' });
const idsOf = ({ id }) => [`az:Command:${id}`, 'az:Push:p'];

describe('settlement', () => {
  const EVENTS = [{ type: 'queued' }, { type: 'sent' }, { type: 'nack' }, { type: 'ack' }];

  test.each([
    [false, undefined, 'queued'],
    [false, 'sent', 'sent'],
    [false, 'ack', 'sent'],
    [true, undefined, 'ack'],
    [true, 'queued', 'queued'],
    [true, 'sent', 'sent'],
  ])('confirmed %s with settleOn %s completes on %s', (confirmed, settleOn, expected) => {
    let command = pushing({ confirmed, settleOn });
    const first = EVENTS.find(
      (event) => settlementOf((command = after(command, 1, event)), 1) === 'complete',
    );
    expect(first.type).toBe(expected);
  });

  test("it is settled with a delivery to spare, even when the hub's own count stays 0", () => {
    let command = queued({ confirmed: true });
    let deliveries = 1;
    for (; !settlementOf(command, (deliveries - 0.5) * 60_000); deliveries++) {
      const delivery = { lockToken: 'same', via: 'amqp', count: 1 };
      command = transition(command, { type: 'redelivered', delivery }, deliveries * 60_000);
    }
    expect([deliveries, command.state, command.endedAtMs]).toEqual([9, 'queued', undefined]);
  });

  test.each([
    ['handOver', 'complete'],
    ['withdraw', 'reject'],
  ])('an unknown outcome with whenHoldEnds %s is settled with %s', (whenHoldEnds, settlement) => {
    const command = after(pushing({ whenHoldEnds }), 5, { type: 'deviceRemoved' });
    expect([command.state, settlementOf(command, 5)]).toEqual(['unknown', settlement]);
  });
});

describe("TTS's failures", () => {
  test('a gateway that refuses ends an unconfirmed downlink only, and is no transmission', () => {
    const event = { type: 'failed', reason: { code: 'transmission', message: 'too late' } };
    const [unconfirmed, confirmed] = [false, true].map((each) =>
      after(pushing({ confirmed: each }), 1, event),
    );
    expect([unconfirmed.state, confirmed.state]).toEqual(['failed', 'queued']);
    expect(after(confirmed, 2, { type: 'nack' })).toMatchObject({
      state: 'received',
      attempts: 1,
      transmissions: 0,
    });
  });

  test('one of an earlier push ends nothing', () => {
    const event = { type: 'failed', pushId: 'earlier', reason: { code: 'no_device_session', message: '' } };
    expect(after(queued(), 2, event).state).toBe('queued');
  });
});

describe('expiry', () => {
  const LATE_MS = 49 * HOUR_MS;
  const LACKS = { type: 'checked', queue: 'lacks' };

  test('a downlink is checked for twice, since a queue can seem empty', () => {
    const command = after(queued(), LATE_MS, { type: 'tick' }, LACKS);
    expect([command.endedAtMs, followUpOf(command)]).toEqual([
      undefined,
      { action: 'check', atMs: LATE_MS + GRACE_MS },
    ]);
    const found = after(command, LATE_MS + GRACE_MS, { type: 'checked', queue: 'has' });
    expect(followUpOf(found).action).toBe('remove');
    expect(after(command, LATE_MS + GRACE_MS, LACKS).state).toBe('unknown');
  });

  test('one that is still in flight has expired, with its transmission counted, until its ack comes', () => {
    const sent = after(queued({ confirmed: true }), 2, { type: 'sent' });
    const command = after(
      sent,
      LATE_MS,
      { type: 'tick' },
      { ...LACKS, radio: { classA: true, inFlight: idsOf(sent) } },
    );
    expect(command).toMatchObject({ state: 'expired', transmissions: 1 });
    expect(command.reason.message).toMatch(/transmitted once, and the device may have received it/);
    expect(after(command, LATE_MS + 1, { type: 'ack' })).toMatchObject({ state: 'acked', corrections: 1 });
  });

  test.each([
    ['queued', queued()],
    ['pushing', pushing()],
  ])('a command that is %s ends even if its queue is never read again', (_state, row) => {
    const waiting = after(row, LATE_MS, { type: 'tick' });
    const command = after(waiting, LATE_MS + HOUR_MS, { type: 'tick' });
    expect([waiting.endedAtMs, command.state, followUpOf(command).action]).toEqual([
      undefined,
      'unknown',
      'remove',
    ]);
  });

  test('one that waits in the ledger is not pushed once the hub has expired its message', () => {
    const waiting = after(received({ properties: { Confirmed: 'true' } }), 1, {
      type: 'deferred',
      other: 'other',
    });
    expect(after(waiting, HOUR_MS, { type: 'pushing' }).state).toBe('expired');
  });
});

test('only so many commands wait for one device', () => {
  const behind = Array.from({ length: MAX_WAITING + 1 }, (_, index) => received({ number: index + 2 }));
  const actions = planOf([queued({ confirmed: true }), ...behind], undefined, 1).map(({ action }) => action);
  expect(actions.slice(MAX_WAITING - 1)).toEqual(['deferred', 'overflow', 'check']);
});

test('an overdue action in back-off does not delay one that is still to come', () => {
  const delays = [];
  const clock = { now: () => 1000, after: (delayMs) => delays.push(delayMs) && (() => undefined) };
  const alarms = new Alarms({ clock, random: () => 0, stopped: new AbortController().signal });
  alarms.set('only overdue', [0], 20, () => undefined);
  alarms.set('a message must be settled', [0, 6000], 20, () => undefined);
  alarms.set('left to the sweep', [0], 31, () => undefined);
  expect(delays).toEqual([60_000, 5001]);
});

test('a method that runs out of time has failed, unless it was answered as queued', () => {
  const method = { ...received(), origin: 'method', hubMessage: undefined };
  const waiting = after(method, 0, { type: 'deferred', other: 'another' });
  const ends = [method, waiting].map((command) => after(command, method.expiresAtMs, { type: 'tick' }));
  expect(ends.map(({ state, reason }) => `${state} ${reason.code}`)).toEqual([
    'failed not_pushed',
    'expired not_pushed',
  ]);
});

describe('a push that TTS no longer has', () => {
  const frames = (...later) => ({
    downlinks: [{ key: 'before' }, ...later.map((correlationIds) => ({ hasPayload: true, correlationIds }))],
  });
  const removed = (lastFrame) =>
    after(
      queued(),
      2,
      { type: 'removing', removal: { listed: true, lastFrame } },
      { type: 'removalEnded', done: true },
    );
  const denied = after(
    received(),
    0,
    { type: 'pushing', lastFrame: 'before' },
    { type: 'pushFailed', arrival: 'denied', reason: {} },
  );
  const OURS = idsOf(denied);

  test.each([
    ['removed, with no frame since', 'received', removed('before'), frames()],
    ["removed, with another's frame since", 'received', removed('before'), frames(['az:Command:other'])],
    ['removed, with its own frame since', 'unknown', removed('before'), frames(OURS)],
    [
      'removed, with a frame since that is no longer named',
      'unknown',
      removed('before'),
      frames(undefined, ['other']),
    ],
    ['removed, with no read from before', 'unknown', removed(undefined), frames()],
    ['removed, with no read from after', 'unknown', removed('before'), undefined],
    ['refused, with no frame since', 'received', denied, frames()],
    ['refused, with its own frame since', 'unknown', denied, frames(OURS)],
  ])('%s, is %s', (_name, state, command, radio) => {
    const check = { type: 'checked', queue: 'lacks', radio };
    expect(after(after(command, 3, check), 3 + GRACE_MS, check).state).toBe(state);
  });
});

test('a confirmed class C command that TTS does not transmit lets the next one follow it', () => {
  const [head, next] = [queued({ confirmed: true }), received({ number: 2 })];
  const stepsAfter = (classA) => {
    const check = { type: 'checked', queue: 'has', radio: { classA }, delaysSinceMs: 1 };
    return planOf([after(head, 360_001, check), next], undefined, 360_001).map(({ action }) => action);
  };
  expect([stepsAfter(false), stepsAfter(true)]).toEqual([['push'], ['deferred', 'check']]);
});

describe('a nack', () => {
  const SENT_MS = 60_000;
  const sent = after(queued({ confirmed: true }), 2, { type: 'sent' });
  const nacked = after(sent, 2, { type: 'nack', session: 's', uplink: 'gs:uplink:7' });
  const up = (fCnt, afterMs, more) => ({ fCnt, atMs: SENT_MS + afterMs, ack: false, ...more });
  const NAMED = { correlationIds: ['gs:uplink:7'] };
  const OURS = idsOf(sent);
  const checkWith = (uplinks, newest, classA = true) => ({
    ...{ type: 'checked', queue: 'lacks' },
    radio: { session: 's', classA, uplinks, downlinks: [{ correlationIds: newest }], confirmedByMs: SENT_MS },
  });
  const [AGAIN, UNKNOWN] = ['received', 'unknown'];

  test.each([
    ['the very next uplink', AGAIN, checkWith([up(6, -5000), up(7, 1000)], OURS)],
    [
      'the very next uplink, with later ones lost',
      AGAIN,
      checkWith([up(6, -5000), up(7, 1000), up(9, 9000)], OURS),
    ],
    ['an uplink after a gap', UNKNOWN, checkWith([up(6, -5000), up(8, 1000), up(9, 9000)], OURS)],
    ['a repeat of the last uplink', UNKNOWN, checkWith([up(6, -5000), up(6, 1000)], OURS)],
    ['the first uplink after a join', UNKNOWN, checkWith([up(undefined, -5000), up(0, 1000, NAMED)], [])],
    ['an uplink that the list no longer reaches', UNKNOWN, checkWith([up(27, 1000), up(28, 2000)], OURS)],
    [
      'the very next uplink, which a frame has answered',
      AGAIN,
      checkWith([up(6, -5000), up(7, 1000, NAMED)], []),
    ],
    ['an uplink that neither list names', UNKNOWN, checkWith([up(6, -5000), up(7, 1000), up(8, 2000)], [])],
    ['a class C uplink 6 s later', AGAIN, checkWith([up(6, -5000), up(7, 6000)], OURS, false)],
    [
      'a class C uplink 4 s later',
      UNKNOWN,
      checkWith([up(6, -5000), up(7, 4000), up(8, 60_000)], OURS, false),
    ],
    [
      'a class C uplink 4 s later, which a frame has answered',
      UNKNOWN,
      checkWith([up(6, -5000), up(7, 4000, NAMED)], [], false),
    ],
    [
      'a class C uplink from just before, when the next acknowledges',
      UNKNOWN,
      checkWith([up(7, -200), up(8, 60_000, { ack: true })], OURS, false),
    ],
    ['the class C timeout', UNKNOWN, checkWith([up(5, -9000), up(6, -5000)], OURS, false)],
  ])('by %s leaves the command %s', (_name, state, check) => {
    expect(after(nacked, 3, check).state).toBe(state);
  });

  test('costs no attempt when the Network Server cannot say the class, however long the next has waited', () => {
    const failed = after(nacked, 600_000, { type: 'checked', queue: 'lacks', delaysSinceMs: 0 });
    const check = { ...checkWith([up(6, -5000), up(7, 1000)], OURS), delaysSinceMs: 0 };
    expect(after(failed, 600_000 + GRACE_MS, check).state).toBe(AGAIN);
  });

  test('is not judged by a queue check from before it', () => {
    const early = after(nacked, 3, { ...checkWith([up(6, -5000)], OURS), beforeNack: true });
    expect([early.push, followUpOf(early)]).toEqual([nacked.push, { action: 'check', atMs: 0 }]);
  });

  test('is waited for when only its failure has come, since it names the uplink', () => {
    const check = checkWith([up(6, -5000), up(7, 1000, NAMED)], []);
    const waiting = after(sent, 2, { type: 'failed', reason: { code: 'max_retries_reached' } }, check);
    expect(waiting.state).toBe('sent');
    expect(after(waiting, 3, { type: 'nack', uplink: 'gs:uplink:7' }, check).state).toBe(AGAIN);
  });
});

test.each([
  ['its own expiry', { expiresAtMs: 600_000 }, 600_000],
  ['no expiry', {}, undefined],
  ["the hub's default lifetime, shown over AMQP", { expiresAtMs: HOUR_MS }, undefined],
  ["an hour by its sender's clock", { expiresAtMs: HOUR_MS - 40 }, HOUR_MS - 40],
  ["IoT Central's day", { expiresAtMs: 24 * HOUR_MS - 40, properties: { 'method-name': 'open' } }, undefined],
  [
    'a day on a plain hub',
    { expiresAtMs: 24 * HOUR_MS - 40, properties: { 'method-name': 'open' }, dps: undefined },
    24 * HOUR_MS - 40,
  ],
])('a message with %s has a deadline only if its sender chose it (%#)', (_name, facts, deadlineMs) => {
  const message = { enqueuedAtMs: 0, deliveryCount: 0, properties: {}, body: Buffer.alloc(0), ...facts };
  expect(
    cloudRequest(message, { via: 'amqp' }, { commands: defaultSettings().commands, dps: {}, ...facts }, 0)
      .deadlineMs,
  ).toBe(deadlineMs);
});

test('an expiry before the set time is refused, and one after it leaves the set time alone', () => {
  const at = (ExpiresAt) => received({ properties: { SendAt: '2027-03-01T06:00:00Z', ExpiresAt } });
  expect(at('2027-03-01T05:00:00Z').reason.message).toMatch(/expires at 2027-03-01T05:00.*before its SendAt/);
  expect(at('2027-03-01T06:00:05Z')).toMatchObject({ state: 'received', deadlineMs: undefined });
});
