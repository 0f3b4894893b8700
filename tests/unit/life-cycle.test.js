const fc = require('fast-check');
const { Alarms } = require('../../dist/shared/features/commands/alarms');
const { cloudRequest, newCommand } = require('../../dist/shared/features/commands/command');
const { dueAtMsOf, queueActionOf, settlementOf } = require('../../dist/shared/features/commands/due');
const { transition } = require('../../dist/shared/features/commands/life-cycle');
const { parseCloudMessage } = require('../../dist/shared/features/commands/parse');
const { defaultSettings } = require('../../dist/shared/features/config/load');

const SECOND_MS = 1000;
const HOUR_MS = 3600 * SECOND_MS;
const GRACE_MS = 30 * SECOND_MS;
const RUNS = { seed: 20_261_221, numRuns: 3000 };

function received({ confirmed = false, ...commands } = {}, via = 'amqp') {
  const settings = { ...defaultSettings().commands, ...commands };
  const order = parseCloudMessage({ Port: '1', Confirmed: String(confirmed) }, Buffer.from('AQ=='), settings);
  const message = {
    lockToken: 'lock-1',
    sequenceNumber: 1,
    enqueuedAtMs: 0,
    expiresAtMs: HOUR_MS,
    deliveryCount: 0,
  };
  return newCommand(
    { application: 'farm', device: 'valve' },
    cloudRequest(message, via, order, settings, 0),
    settings,
    0,
  );
}

/** One command among a hub, a TTS and a device, with workers that do what its row asks and may die at any point. */
class Story {
  nowMs = 0;
  pushes = 0;
  /** Pushes repeated after the earlier one had left the queue with none of its events heard. */
  pushesInWindow = 0;
  inQueue = 0;
  inFlight = false;
  transmissions = 0;
  acked = false;
  undelivered = [];
  heard = false;
  ends = new Set();

  constructor(settings) {
    this.confirmed = settings.confirmed;
    this.command = received(settings);
  }

  apply(event) {
    // Rows pass through Storage as JSON.
    this.command = JSON.parse(JSON.stringify(transition(this.command, event, this.nowMs)));
    if (this.command.endedAtMs !== undefined)
      this.ends.add(`${this.command.state} at ${this.command.endedAtMs}`);
  }

  work(fault) {
    this.apply({ type: 'tick' });
    const { action, atMs } = queueActionOf(this.command) ?? {};
    if (!action || atMs > this.nowMs) return;
    const count = this.command.push?.count ?? 0;
    if (action === 'check')
      this.apply(this.inQueue > 0 ? { type: 'queued', empty: false } : { type: 'absent', count });
    if (action === 'remove') {
      const type = this.inQueue > 0 ? 'removed' : 'notInQueue';
      this.inQueue = 0;
      if (fault !== 'diesAfter') this.apply({ type });
    }
    if (action === 'push') this.push(count + 1, fault);
  }

  push(count, fault) {
    this.apply({
      type: 'pushing',
      push: { count, graceMs: GRACE_MS, busyUntilMs: this.nowMs + 25 * SECOND_MS },
    });
    if (this.command.state !== 'pushing' || fault === 'diesBefore') return;
    const failure = {
      type: 'pushFailed',
      count,
      reason: { code: fault, message: fault },
      notBeforeMs: this.nowMs,
    };
    if (fault === 'refused' || fault === 'requestLost')
      return this.apply({ ...failure, certain: fault === 'refused' });
    if (this.pushes++ > 0 && this.inQueue === 0 && !this.heard) this.pushesInWindow++;
    this.inQueue++;
    this.undelivered.push({ type: 'queued', empty: false });
    if (fault === 'answerLost') this.apply({ ...failure, certain: false });
    else if (fault !== 'diesAfter') this.apply({ type: 'pushed', count, result: 'queued', verified: true });
  }

  uplink(ack) {
    if (this.inFlight) {
      this.inFlight = false;
      this.acked ||= ack;
      if (!ack) this.inQueue++;
      this.undelivered.push({ type: ack ? 'ack' : 'nack' });
    }
    if (this.inQueue === 0) return;
    this.inQueue--;
    this.transmissions++;
    this.inFlight = this.confirmed;
    this.undelivered.push({ type: 'sent', empty: false });
  }

  event({ index, fate }) {
    const at = index % this.undelivered.length;
    const event = this.undelivered[at];
    if (!event) return;
    if (fate !== 'twice') this.undelivered.splice(at, 1);
    if (fate === 'lost') return;
    this.heard = true;
    this.apply(event);
  }

  wait(ms) {
    this.nowMs += ms;
  }

  lockExpires() {
    this.wait(60 * SECOND_MS);
    this.apply({ type: 'redelivered', delivery: { lockToken: `lock-${this.nowMs}`, via: 'amqp', count: 1 } });
  }

  /** From here on nothing fails, and only the sweep comes by. */
  finish() {
    for (let round = 0; round < 12; round++) {
      this.work();
      this.wait(round < 4 ? GRACE_MS : 24 * HOUR_MS);
    }
    this.apply({ type: 'reported' });
  }
}

const step = (name, argument) => fc.tuple(fc.constant(name), argument);
const stepsWith = (fates) =>
  fc.array(
    fc.oneof(
      {
        weight: 3,
        arbitrary: step(
          'work',
          fc.constantFrom(undefined, 'diesBefore', 'diesAfter', 'refused', 'requestLost', 'answerLost'),
        ),
      },
      {
        weight: 2,
        arbitrary: step('event', fc.record({ index: fc.nat(5), fate: fc.constantFrom(...fates) })),
      },
      step('uplink', fc.boolean()),
      step('wait', fc.constantFrom(SECOND_MS, GRACE_MS, 2 * GRACE_MS, HOUR_MS)),
      step('lockExpires', fc.constant(undefined)),
    ),
    { minLength: 5, maxLength: 50, size: 'max' },
  );
const settings = fc.record({
  confirmed: fc.boolean(),
  whenHoldEnds: fc.constantFrom('handOver', 'withdraw'),
  settleOn: fc.constantFrom(undefined, 'queued', 'sent', 'ack'),
});

describe('with events in any order, doubled or missing, locks that expire, and a crash at any step', () => {
  test('a command is pushed once outside the stated window, and has one true outcome', () => {
    const seen = new Set();
    fc.assert(
      fc.property(settings, stepsWith(['once', 'twice', 'lost']), (chosen, steps) => {
        const story = new Story(chosen);
        for (const [name, argument] of steps) story[name](argument);
        story.finish();
        const { state, reason } = story.command;
        seen.add(state).add(story.pushesInWindow > 0 && 'window');
        expect(story.pushes - story.pushesInWindow).toBeLessThanOrEqual(1);
        expect(story.ends.size).toBe(1);
        expect(dueAtMsOf(story.command, story.nowMs)).toBeUndefined();
        const truth = {
          acked: story.acked,
          sent: !chosen.confirmed && story.transmissions > 0,
          withdrawn: chosen.whenHoldEnds === 'withdraw',
          expired: true,
        };
        expect([state, truth[state]]).toEqual([state, true]);
        // Only where TTS may have had it does the reason leave that open.
        const deniesSending =
          ['withdrawn', 'expired'].includes(state) &&
          !/may have|may be|after a transmission|was transmitted/.test(reason.message);
        expect(
          deniesSending && !chosen.confirmed && story.transmissions > 0 && story.pushesInWindow === 0,
        ).toBe(false);
      }),
      RUNS,
    );
    expect([...seen]).toEqual(expect.arrayContaining(['acked', 'sent', 'withdrawn', 'expired', 'window']));
  });

  test('if any event comes within the grace, there is no window', () => {
    fc.assert(
      fc.property(settings, stepsWith(['once', 'twice']), (chosen, steps) => {
        const story = new Story(chosen);
        for (const [name, argument] of [...steps, ['finish']]) {
          if (['wait', 'lockExpires', 'finish'].includes(name))
            story.event({ index: steps.length, fate: 'once' });
          story[name](argument);
        }
        expect(story.pushes).toBeLessThanOrEqual(1);
      }),
      RUNS,
    );
  });
});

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
    let command = received({ confirmed, settleOn });
    const first = EVENTS.find(
      (event) => settlementOf((command = transition(command, event, 1)), 1) === 'complete',
    );
    expect(first.type).toBe(expected);
  });

  test("the hold ends with a delivery to spare, even when the hub's own count stays 0", () => {
    let command = transition(received({ confirmed: true }), { type: 'queued' }, 0);
    let deliveries = 1;
    for (; !settlementOf(command, (deliveries - 0.5) * 60_000); deliveries++) {
      const delivery = { lockToken: 'same', via: 'amqp', count: 1 };
      command = transition(command, { type: 'redelivered', delivery }, deliveries * 60_000);
    }
    expect([deliveries, command.state, command.endedAtMs]).toEqual([9, 'queued', undefined]);
  });

  test('a gateway that refuses ends an unconfirmed downlink only', () => {
    const event = { type: 'failed', reason: { code: 'transmission', message: 'too late' } };
    expect([false, true].map((confirmed) => transition(received({ confirmed }), event, 1).state)).toEqual([
      'failed',
      'queued',
    ]);
  });

  test('an expired downlink that a nack brings back is taken out of the queue again', () => {
    const late = 49 * HOUR_MS;
    let command = transition(received({ confirmed: true }), { type: 'sent' }, 1);
    for (const type of ['tick', 'notInQueue']) command = transition(command, { type }, late);
    expect(command.reason.message).toMatch(/it was transmitted, and no acknowledgement was heard/);
    command = transition(command, { type: 'notInQueue' }, late);
    expect([command.state, queueActionOf(command)]).toEqual(['expired', undefined]);
    expect(queueActionOf(transition(command, { type: 'nack' }, late))).toEqual({
      action: 'remove',
      atMs: late,
    });
  });
});

describe('taking a command back', () => {
  const LATE_MS = 49 * HOUR_MS;
  const after = (command, atMs, ...events) =>
    events.reduce((row, event) => transition(row, event, atMs), command);
  const queued = (settings) => transition(received(settings), { type: 'queued' }, 1);

  test('a replaced downlink that a nack brings back is taken out of the queue', () => {
    const command = after(queued({ confirmed: true }), 2, { type: 'replaced', by: 'next' });
    expect([command.state, queueActionOf(command)]).toEqual(['withdrawn', undefined]);
    expect(queueActionOf(after(command, 3, { type: 'nack' }))).toEqual({ action: 'remove', atMs: 3 });
  });

  test('an expired downlink is looked for twice, since a queue can look empty', () => {
    const command = after(queued(), LATE_MS, { type: 'tick' }, { type: 'notInQueue' });
    expect([command.state, queueActionOf(command).action]).toEqual(['expired', 'remove']);
    expect(command.reason.message).toMatch(/may have been sent, or may yet be/);
  });

  test.each([
    ['queued', queued()],
    ['pushing', transition(received(), { type: 'pushing', push: { count: 1, busyUntilMs: 2 } }, 1)],
  ])('a command that is %s expires even if its queue is never read again', (_state, row) => {
    const waiting = after(row, LATE_MS, { type: 'tick' });
    const command = after(waiting, LATE_MS + HOUR_MS, { type: 'tick' });
    expect([waiting.endedAtMs, command.state, queueActionOf(command).action]).toEqual([
      undefined,
      'expired',
      'remove',
    ]);
    expect(command.reason.message).toMatch(/could not be read or changed, so it may have been sent/);
  });
});

test('an overdue action in back-off does not delay one that is still to come', () => {
  const delays = [];
  const clock = { now: () => 1000, after: (delayMs) => delays.push(delayMs) && (() => undefined) };
  const alarms = new Alarms({ clock, random: () => 0, stopped: new AbortController().signal });
  alarms.set('only overdue', [0], 20, () => undefined);
  alarms.set('a hold ends', [0, 6000], 20, () => undefined);
  alarms.set('left to the sweep', [0], 31, () => undefined);
  expect(delays).toEqual([60_000, 5001]);
});
