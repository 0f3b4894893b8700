// The short soak, and proof that its verdict can fail.
const { execFile } = require('node:child_process');
const { resolve } = require('node:path');
const { outcomeOf } = require('../../bench/soak/judge-outcomes');
const { repeatsOf } = require('../../bench/soak/judge-pushes');
const { PLANS } = require('../../bench/soak/plans');

const RUN = resolve(__dirname, '../../bench/soak/run.js');
const TIMEOUT_MS = 8 * 60_000;
/** These depend on the machine's speed, so `npm run soak` judges them and a test does not. */
const TIMED = ['webhook answers slower than 5 s', 'memory or handles grew', 'too few commands sent or acked'];

function soak(...args) {
  return new Promise((done, fail) => {
    const command = [RUN, '--short', '--json', ...args];
    execFile(process.execPath, command, { timeout: TIMEOUT_MS - 10_000 }, (error, stdout) =>
      stdout ? done({ code: error?.code ?? 0, ...JSON.parse(stdout) }) : fail(error),
    );
  });
}

test(
  'the promises hold under every kind of fault',
  async () => {
    const { broken, uplinks, commands, webhook } = await soak();
    console.log(JSON.stringify({ broken, uplinks, commands, webhook }));
    expect(broken.filter((name) => !TIMED.includes(name))).toEqual([]);
    expect(uplinks.accepted).toBeGreaterThan(PLANS.short.uplinks / 2);
    expect(commands.outcomes.acked).toBeGreaterThan(0);
    expect(commands.sent).toBeGreaterThanOrEqual(PLANS.short.commands);
  },
  TIMEOUT_MS,
);

// Side by side, since neither depends on quick answers.
test(
  'the verdict fails when the ledger or the retry queue is broken',
  async () => {
    const [ledger, queue] = await Promise.all(
      ['ledger', 'retry-queue'].map((part) => soak('--sabotage', part)),
    );
    expect([ledger.code, queue.code]).toEqual([1, 1]);
    expect(ledger.broken).toContain('commands pushed twice outside the window');
    expect(queue.broken).toContain('accepted uplinks lost');
  },
  TIMEOUT_MS,
);

describe('the judge', () => {
  const device = { id: 'valve' };
  const commandWith = (facts) => ({
    ...{ number: 0, device, sentAtMs: 0, message: { expiresAtMs: Infinity }, acked: false },
    ...{ pushes: [], transmissions: [], failures: [], heardAtMs: [] },
    ...facts,
  });
  const recordsWith = ({ lists = [], replaces = [], kills = [], status }) => ({
    lists: new Map([['valve', lists]]),
    replaces: new Map([['valve', replaces]]),
    kills,
    storageOutages: [],
    statusesOf: () => [status],
  });

  test.each([
    ['its answer was lost', true, {}],
    ['its process was killed', true, { answerLost: false, kills: [1010] }],
    ['it was answered', false, { answerLost: false }],
    ['the kill came long after', false, { answerLost: false, kills: [9000] }],
    ['it was still in the queue', false, { held: [0] }],
    ['an event was heard', false, { heardAtMs: [16_000] }],
    ['the grace was not waited out', false, { againAtMs: 10_000 }],
  ])('a second push, where %s, is inside the window: %s', (_name, inside, facts) => {
    const { answerLost = true, held = [], heardAtMs = [], againAtMs = 20_000, kills } = facts;
    const command = commandWith({ pushes: [{ atMs: 1000, answerLost }, { atMs: againAtMs }], heardAtMs });
    expect(repeatsOf(recordsWith({ lists: [{ atMs: 2000, held }], kills }), command)).toEqual([inside]);
  });

  test.each([
    ['sent', '', 'false', {}],
    ['acked', '', 'false', { confirmed: true, transmissions: [5] }],
    ['expired', 'it could not be pushed in time, and will not be sent', 'false', {}],
    ['expired', 'it was taken out of the TTS queue', 'false', { transmissions: [5] }],
    ['expired', 'it may have been sent', 'true', { transmissions: [5] }],
    ['withdrawn', 'the command 1 replaced the queue', 'true', {}],
  ])('for a pushed command, %s "%s" is %s', (status, reason, finding, facts) => {
    const atUtc = new Date(3_600_000).toISOString();
    const records = recordsWith({
      replaces: [{ atMs: 9, held: [0], putBack: [] }],
      status: { status, reason, atUtc },
    });
    const command = commandWith({ pushes: [{ atMs: 1 }], ...facts });
    expect(outcomeOf(records, PLANS.short, command).finding).toBe(finding);
  });
});
