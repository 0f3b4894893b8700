const fc = require('fast-check');
const { GRACE_MS, HOUR_MS, SECOND_MS, Story } = require('../support/command-story');

const RUNS = { seed: 20_261_221, numRuns: 1500 };
const FAULTS = [
  'diesBefore',
  'diesAfter',
  'refused',
  'requestLost',
  'answerLost',
  'seemsEmpty',
  'speaksMeanwhile',
];

const seldom = fc.nat(3).map((number) => number === 3);
const step = (weight, name, argument) => ({ weight, arbitrary: fc.tuple(fc.constant(name), argument) });
const radio = fc.record({
  ackLost: seldom,
  crosses: fc.boolean(),
  frameLost: fc.boolean(),
  restarts: seldom,
});
const command = fc.record({
  confirmed: fc.boolean(),
  replace: seldom,
  repeatable: seldom,
  urgent: seldom,
  hurried: seldom,
});
const settings = fc.record({
  classC: seldom,
  seesRadio: seldom.map((blind) => !blind),
  whenHoldEnds: fc.constantFrom('handOver', 'withdraw'),
  settleOn: fc.constantFrom(undefined, 'queued', 'sent', 'ack'),
});
const stepsWith = (faults, deliveries, waits) =>
  fc.array(
    fc.oneof(
      step(1, 'send', command),
      step(3, 'work', fc.constant(undefined)),
      step(2, 'work', fc.constantFrom(...faults)),
      step(4, 'event', fc.record({ index: fc.nat(5), delivery: fc.constantFrom(...deliveries) })),
      step(2, 'uplink', radio),
      step(1, 'classCSlot', radio),
      step(1, 'wait', fc.constantFrom(...waits)),
    ),
    { minLength: 10, maxLength: 70, size: 'max' },
  );

/** The promises that the story has broken, judged from the air alone. */
function brokenIn({ rows, air, outcomes }) {
  const broken = [];
  const heard = air.filter((frame) => frame.heard);
  if (heard.some((frame, index) => index > 0 && frame.number < heard[index - 1].number)) broken.push('order');
  for (const [number, { downlink, endedAtMs }] of rows.entries()) {
    if (heard.filter((frame) => frame.number === number).length > 1 && !downlink.repeatable)
      broken.push(`${number} doubled`);
    if (downlink.confirmed && air.filter((frame) => frame.number === number).length > 2)
      broken.push('attempts');
    if (endedAtMs === undefined) broken.push(`${number} has no outcome`);
  }
  for (const { number, row, queued } of outcomes) {
    const frames = air.filter((frame) => frame.number === number);
    const accounted = !queued && frames.length === row.transmissions;
    const truth = {
      acked: frames.some(({ acked }) => acked),
      sent: !row.downlink.confirmed && frames.length > 0,
      failed: accounted && frames.length === 2 && !frames.some((frame) => frame.heard),
      expired:
        accounted &&
        row.endedAtMs >=
          Math.min(
            row.expiresAtMs,
            row.hubMessage.expiresAtMs,
            (row.deadlineMs ?? Infinity) - 15 * SECOND_MS,
          ),
      withdrawn:
        accounted &&
        (['replaced', 'overtaken'].includes(row.reason?.code) || row.hubMessage.whenEnds === 'withdraw'),
      unknown: true,
    };
    if (!truth[row.state]) broken.push(`${number} falsely ${row.state}`);
  }
  return broken;
}

test('with events in any order, doubled or lost, and a crash at any step: once, in order, and true', () => {
  const seen = new Set();
  const steps = stepsWith(FAULTS, ['once', 'twice', 'lost'], [SECOND_MS, GRACE_MS, 2 * GRACE_MS, HOUR_MS]);
  fc.assert(
    fc.property(settings, steps, fc.boolean(), (chosen, taken, speaks) => {
      const story = new Story(chosen);
      for (const [name, argument] of taken) story[name](argument);
      story.finish(speaks);
      for (const { row } of story.outcomes) seen.add(row.state).add(row.corrections && 'corrected');
      expect(brokenIn(story)).toEqual([]);
    }),
    RUNS,
  );
  const all = ['acked', 'sent', 'failed', 'withdrawn', 'expired', 'unknown', 'corrected'];
  expect([...seen]).toEqual(expect.arrayContaining(all));
});

describe('a replace whose push is in doubt', () => {
  const PLAIN = { confirmed: false, replace: false, repeatable: false };
  const REPLACE = { ...PLAIN, replace: true };
  const [work, uplink] = [['work'], ['uplink', {}]];

  test.each([
    [
      'keeps an earlier replace back',
      [['send', REPLACE], ['send', REPLACE], ['work', 'answerLost'], uplink, work, work],
    ],
    [
      'passes what it displaced on to the next',
      [['send', PLAIN], ['send', REPLACE], ['work', 'refused'], ['send', REPLACE], work],
    ],
    [
      'still replaces once it turns out to have been sent',
      [
        ['send', PLAIN],
        ['send', REPLACE],
        ['work', 'answerLost'],
        uplink,
        work,
        ['wait', 2 * GRACE_MS],
        work,
        ['event', { index: 1 }],
      ],
    ],
  ])('%s', (_name, taken) => {
    const story = new Story({ seesRadio: true });
    for (const [name, argument] of taken) story[name](argument);
    story.finish(true);
    expect([brokenIn(story), story.rows[0].state]).toEqual([[], 'withdrawn']);
  });
});

test('where nothing is lost but downlink frames, and events are prompt, no command is left unknown', () => {
  const steps = stepsWith([undefined, 'refused'], ['once', 'twice'], [SECOND_MS]);
  fc.assert(
    fc.property(settings, steps, (chosen, taken) => {
      const story = new Story({ ...chosen, classC: false, seesRadio: true });
      for (const [name, argument] of taken) {
        if (name === 'uplink') story.catchUp();
        story[name](name === 'uplink' ? { frameLost: argument.frameLost } : argument);
      }
      story.finish(true);
      expect(story.rows.filter(({ state }) => state === 'unknown')).toEqual([]);
    }),
    RUNS,
  );
});
