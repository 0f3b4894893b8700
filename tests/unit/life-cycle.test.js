const { Alarms } = require('../../dist/shared/features/commands/alarms');
const { checkOf } = require('../../dist/shared/features/commands/due');
const { transition } = require('../../dist/shared/features/commands/life-cycle');
const { MAX_WAITING, planOf } = require('../../dist/shared/features/commands/plan');
const { settlementOf } = require('../../dist/shared/features/commands/settlement');
const { GRACE_MS, HOUR_MS, received } = require('../support/command-story');

const after = (command, atMs, ...events) =>
  events.reduce((row, event) => transition(row, { pushId: 'p', ...event }, atMs), command);
const pushing = ({ confirmed = false, ...settings } = {}) =>
  after(received({ ...settings, properties: { Confirmed: String(confirmed) } }), 0, {
    type: 'pushing',
    busyUntilMs: 2,
  });
const queued = (settings) => after(pushing(settings), 1, { type: 'queued' });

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
  const LACKS = { type: 'looked', queue: 'lacks' };

  test('a downlink is looked for twice, since a queue can look empty', () => {
    const command = after(queued(), LATE_MS, { type: 'tick' }, LACKS);
    expect([command.endedAtMs, checkOf(command)]).toEqual([
      undefined,
      { action: 'look', atMs: LATE_MS + GRACE_MS },
    ]);
    const found = after(command, LATE_MS + GRACE_MS, { type: 'looked', queue: 'has' });
    expect(checkOf(found).action).toBe('remove');
    expect(after(command, LATE_MS + GRACE_MS, LACKS).state).toBe('unknown');
  });

  test('one that is still in flight has expired, with its transmission counted, until its ack comes', () => {
    const sent = after(queued({ confirmed: true }), 2, { type: 'sent' });
    const command = after(
      sent,
      LATE_MS,
      { type: 'tick' },
      { ...LACKS, radio: { classA: true, inFlight: true } },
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
    expect([waiting.endedAtMs, command.state, checkOf(command).action]).toEqual([
      undefined,
      'unknown',
      'remove',
    ]);
  });

  test('one that waits in the ledger is not pushed once the hub has expired its message', () => {
    const waiting = after(received({ properties: { Confirmed: 'true' } }), 1, {
      type: 'deferred',
      behind: 'other',
    });
    expect(after(waiting, HOUR_MS, { type: 'pushing' }).state).toBe('expired');
  });
});

test('only so many commands wait for one device', () => {
  const behind = Array.from({ length: MAX_WAITING + 1 }, (_, index) => received({ number: index + 2 }));
  const actions = planOf([queued({ confirmed: true }), ...behind], undefined, 1).map(({ action }) => action);
  expect(actions.slice(MAX_WAITING - 1)).toEqual(['defer', 'overflow', 'look']);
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
  const waiting = after(method, 0, { type: 'deferred', behind: 'another' });
  const ends = [method, waiting].map((command) => after(command, method.expiresAtMs, { type: 'tick' }));
  expect(ends.map(({ state, reason }) => `${state} ${reason.code}`)).toEqual([
    'failed not_pushed',
    'expired not_pushed',
  ]);
});

test('a look from before a nack does not have the command sent again, since the device may have restarted in between', () => {
  const nacked = after(queued({ confirmed: true }), 2, { type: 'sent' }, { type: 'nack', session: 'old' });
  const radio = { session: 'old', joining: false, classA: true, inFlight: false, activity: '' };
  const look = { type: 'looked', queue: 'lacks', radio, delaysNext: false };
  const early = after(nacked, 3, { ...look, beforeNack: true });
  expect([early.push, checkOf(early)]).toEqual([nacked.push, { action: 'look', atMs: 0 }]);
  expect(after(nacked, 3, look).push.over).toBeTruthy();
});
