/** How the fleet is divided. `pumps` has an enrolment group of its own, whose key is rotated. */
const APPLICATIONS = {
  valves: { share: 0.35, destination: 'dps', version: 'hosted', commands: { mode: 'listen' } },
  doors: {
    share: 0.25,
    destination: 'hub',
    version: '3.32',
    commands: { mode: 'listen', whenHoldEnds: 'withdraw' },
  },
  pumps: { share: 0.1, destination: 'dps', version: 'hosted', commands: { mode: 'listen' }, hasTwin: true },
  meters: { share: 0.15, destination: 'dps', version: '3.32', commands: { mode: 'poll', pollOn: 'webhook' } },
  tanks: {
    share: 0.15,
    destination: 'hub',
    version: 'hosted',
    commands: { mode: 'poll', pollOn: 'hubEvents' },
  },
};

/** Of the commands that have a deadline. */
const TTL_SECONDS = 16;

const METHODS = {
  set: { port: 7 },
  setConfirmed: { port: 8, confirmed: true, maxAttempts: 3 },
  setRepeatable: { port: 9, confirmed: true, maxAttempts: 2, repeatable: true },
  setSoon: { port: 11, ttlSeconds: TTL_SECONDS },
};

/** The writable property of the devices that have a twin. */
const PROPERTY = { name: 'level', settings: { port: 10, confirmed: true, maxAttempts: 3 } };

/** How long the connector waits for an event of a push that it cannot find. */
const PUSH_GRACE_SECONDS = 15;

/** Above the class C timeout by more than an event is delayed. */
const UNDECIDED_SECONDS = 15;

/** After these a command may end only when it expires, so they come early, and the run need not wait for that. */
const SLOW_TO_END = [
  'devices fall silent',
  'push answers and events lost',
  'no sent events',
  'Storage resets connections',
];

/**
 * Two rounds have the long outages, with uplinks at a lower `pace`: the emulator of Storage could not keep up with
 * their retries, which get a calm round to drain in. Most deadlines fall in that round. One has every other fault. The last two are alike and kill nothing, so that memory after the one
 * can be compared with memory after the other.
 *
 * `expireAfterSeconds` outlasts a long outage and the 65 s that a command may then wait for the hub's lock.
 */
const PLANS = {
  full: {
    devices: 2000,
    uplinks: 51_000,
    commands: 2130,
    rounds: [
      { seconds: 100, faults: 'down', pace: 0.25 },
      { seconds: 115, faults: 'long', pace: 0.25 },
      { seconds: 90, faults: 'none', pace: 0.25 },
      // Last, so that no other fault clears them away before a link's idle timeout finds them.
      { seconds: 230, faults: 'all', pace: 0.8, last: 'half-open sockets' },
      { seconds: 105, faults: 'temporary', first: SLOW_TO_END },
      { seconds: 105, faults: 'temporary', first: SLOW_TO_END },
    ],
    spellSeconds: 4,
    longOutageSeconds: 65,
    appDownSeconds: 60,
    expireAfterSeconds: 150,
    drainSeconds: 260,
  },
  short: {
    devices: 100,
    uplinks: 2500,
    commands: 200,
    rounds: [
      { seconds: 24, faults: 'down', pace: 0.25 },
      // Last, since there is no time to wait for the idle timeout of a half-open link.
      { seconds: 66, faults: 'all', first: SLOW_TO_END, last: 'hub drops its connections' },
      { seconds: 30, faults: 'long', pace: 0.25 },
      { seconds: 16, faults: 'none' },
      { seconds: 16, faults: 'none' },
    ],
    spellSeconds: 2,
    longOutageSeconds: 18,
    appDownSeconds: 12,
    expireAfterSeconds: 100,
    drainSeconds: 150,
  },
};

module.exports = {
  APPLICATIONS,
  METHODS,
  PLANS,
  PROPERTY,
  PUSH_GRACE_SECONDS,
  TTL_SECONDS,
  UNDECIDED_SECONDS,
};
