/** How the fleet is divided. `pumps` has an enrolment group of its own, whose key is rotated. */
const APPLICATIONS = {
  valves: { share: 0.35, destination: 'dps', commands: { mode: 'listen' } },
  doors: { share: 0.25, destination: 'hub', commands: { mode: 'listen', whenHoldEnds: 'withdraw' } },
  pumps: { share: 0.1, destination: 'dps', commands: { mode: 'listen' }, twin: { enabled: true } },
  meters: { share: 0.15, destination: 'dps', commands: { mode: 'poll', pollOn: 'webhook' } },
  tanks: { share: 0.15, destination: 'hub', commands: { mode: 'poll', pollOn: 'hubEvents' } },
};

const PUSH_GRACE_SECONDS = 15;

/**
 * The first round has every fault. The second and third are alike and kill nothing, so that memory after
 * the one can be compared with memory after the other.
 */
const PLANS = {
  full: {
    devices: 2000,
    uplinks: 50_000,
    commands: 2000,
    rounds: [
      // Last, so that no other fault clears them away before a link's idle timeout finds them.
      { seconds: 220, faults: 'all', last: 'half-open sockets' },
      { seconds: 120, faults: 'temporary' },
      { seconds: 120, faults: 'temporary' },
    ],
    spellSeconds: 4,
    expireAfterSeconds: 100,
    drainSeconds: 200,
  },
  short: {
    devices: 100,
    uplinks: 2500,
    commands: 200,
    rounds: [
      // Last, since there is no time to wait for the idle timeout of a half-open link.
      { seconds: 66, faults: 'all', last: 'hub drops its connections' },
      { seconds: 16, faults: 'none' },
      { seconds: 16, faults: 'none' },
    ],
    spellSeconds: 2,
    expireAfterSeconds: 45,
    drainSeconds: 100,
  },
};

module.exports = { APPLICATIONS, PLANS, PUSH_GRACE_SECONDS };
