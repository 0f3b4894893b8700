const fc = require('fast-check');
const { cronOf } = require('../../dist/sandbox/host/schedule');
const { readConfig } = require('../../dist/shared/features/config/load');
const { ncrontabOf, scheduleProblem } = require('../../dist/shared/features/config/schedule');

function hostTakes(schedule) {
  try {
    return Boolean(cronOf(schedule));
  } catch {
    return false;
  }
}

test.each([
  ['0 0 3 * * 7', /"7" as the day of the week/],
  ['0 0 0 L * *', /"L" as the day/],
  ['0 61 * * * *', /"61" as the minute/],
  ['0 0 0 30 Feb *', /no year has/],
])('%s is named', (schedule, why) => expect(scheduleProblem(schedule)).toMatch(why));

test.each(['0 */5 * * * *', '5/20 0-30/10 9,17 * jan-Mar Monday-fri', '0 0 0 29 2 *'])(
  '%s is taken',
  (schedule) => {
    expect([scheduleProblem(schedule), hostTakes(schedule)]).toEqual([undefined, true]);
  },
);

test('the configuration refuses just what the local host does', () => {
  const piece = fc.constantFrom(
    '*',
    '0',
    '1',
    '6',
    '7',
    '12',
    '24',
    '28',
    '60',
    'L',
    'mon',
    'Dec',
    '-',
    '/',
    ',',
    '_',
  );
  const field = fc.array(piece, { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join(''));
  const property = fc.property(field, fc.nat(5), (text, at) => {
    const schedule = Array(6).fill('*').with(at, text).join(' ');
    expect([schedule, scheduleProblem(schedule) === undefined]).toEqual([schedule, hostTakes(schedule)]);
  });
  fc.assert(property, { seed: 16, numRuns: 1000 });
});

test.each([
  ['*/5 * * * *', '0 */5 * * * *'],
  [' 30  2 * * 7 ', '0 30 2 * * 0'],
  ['0 6 * * 5-7', '0 0 6 * * 5-6,0'],
])('%j is read as cron does', (given, schedule) => {
  expect([scheduleProblem(given), ncrontabOf(given), hostTakes(schedule)]).toEqual([
    undefined,
    schedule,
    true,
  ]);
});

test.each(['*/5 * * * *', '0 0 1 * 1', '@hourly', '* * *', '', 5])(
  '%j as the schedule stops no application',
  (schedule) => {
    const farm = { webhookSecret: 's', commands: { mode: 'off' }, broker: { url: 'mqtts://broker.example' } };
    const { applications, sync, problems } = readConfig(
      { sync: { schedule }, applications: { farm } },
      {},
      '.',
    );
    expect([applications.size, sync.schedule]).toEqual([1, '0 */5 * * * *']);
    expect(problems.map(({ path }) => path)).toEqual(schedule === '*/5 * * * *' ? [] : ['sync.schedule']);
  },
);
