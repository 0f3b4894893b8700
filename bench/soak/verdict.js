const { FAULTS } = require('./faults');
const { outcomeOf } = require('./judge-outcomes');
const { overtaken, repeatsOf } = require('./judge-pushes');

/** Between two like rounds, after garbage collection. Compiled code and caches still settle by this much. */
const TOLERANCE = { heapShare: 0.05, heapBytes: 2 * 2 ** 20, handles: 10 };
/** A run in which most commands expire keeps its promises and is still no good. */
const MIN_DELIVERED_SHARE = 2 / 3;
const MAX_EXAMPLES = 5;

const count = (items, test) => items.filter(test).length;
const megabytes = (bytes) => Number((bytes / 2 ** 20).toFixed(1));

function judgeUplinks({ uplinks }, dead) {
  const missing = uplinks.flatMap(({ accepted, messageIds }, number) =>
    accepted && messageIds.length === 0 ? [number] : [],
  );
  return {
    sent: uplinks.length,
    accepted: count(uplinks, ({ accepted }) => accepted),
    deadLettered: count(missing, (number) => dead.has(number)),
    lost: count(missing, (number) => !dead.has(number)),
    doubled: count(uplinks, ({ messageIds }) => messageIds.length > 1),
    doubledUnderAnotherId: count(uplinks, ({ messageIds: ids }) => ids.some((id) => !id || id !== ids[0])),
  };
}

function judgeCommands(records, plan) {
  const judged = records.commands.map((command) => ({
    command,
    repeats: repeatsOf(records, command),
    ...outcomeOf(records, plan, command),
  }));
  const found = (wanted) => count(judged, ({ finding }) => finding === wanted);
  const kinds = judged.map(({ kind }) => kind).sort();
  const wrong = judged.filter(
    ({ finding, repeats }) => ['missing', 'false'].includes(finding) || repeats.includes(false),
  );
  return {
    sent: judged.length,
    directMethods: count(judged, ({ command }) => !command.message),
    pushedTwiceOutsideWindow: count(judged, ({ repeats }) => repeats.includes(false)),
    pushedTwiceInsideWindow: count(judged, ({ repeats }) => repeats.length > 0 && !repeats.includes(false)),
    sentWhileWithdrawn: found('window'),
    withoutOutcome: found('missing'),
    falseOutcomes: found('false'),
    overtaken: overtaken(records.commands).length,
    outcomes: Object.fromEntries(kinds.map((kind) => [kind, count(kinds, (each) => each === kind)])),
    examples: wrong.slice(0, MAX_EXAMPLES).map(({ command: { message, ...command }, finding, repeats }) => ({
      finding,
      repeats,
      ...command,
      inHub: message && { outcome: message.outcome, deliveries: message.deliveries },
      statuses: records.statusesOf({ ...command, message }),
    })),
  };
}

/** When the hub closes a connection over one device, its neighbours move to a bounded number of small ones. */
const ISOLATION = { sockets: 24, handlesEach: 4 };

/** An SDK loads once, on first use: the hub's service SDK is 283 modules and 4.8 MB. */
const BYTES_PER_MODULE = 20 * 1024;

function judgeGrowth([before, after]) {
  return Object.entries(before).map(([name, warm]) => {
    const { pid, heapUsed, rss, handles, modules, amqpSockets } = after[name];
    const isolating = name.startsWith('listen')
      ? Math.min(ISOLATION.sockets, Math.max(0, amqpSockets - warm.amqpSockets))
      : 0;
    const loadedBytes = (modules - warm.modules) * BYTES_PER_MODULE;
    const allowedBytes = TOLERANCE.heapBytes + warm.heapUsed * TOLERANCE.heapShare + loadedBytes;
    return {
      process: name,
      heapMb: [warm.heapUsed, heapUsed].map(megabytes),
      rssMb: [warm.rss, rss].map(megabytes),
      handles: [warm.handles, handles],
      modules: [warm.modules, modules],
      grew:
        pid !== warm.pid ||
        heapUsed - warm.heapUsed > allowedBytes ||
        handles - warm.handles > TOLERANCE.handles + isolating * ISOLATION.handlesEach,
    };
  });
}

/** `broken` names each promise that was not kept. */
function verdictOf({ records, plan, deadUplinks, usages, played, restarts }) {
  const uplinks = judgeUplinks(records, deadUplinks);
  const commands = judgeCommands(records, plan);
  const growth = judgeGrowth(usages);
  const { sent = 0, acked = 0 } = commands.outcomes;
  const crashes = restarts - records.kills.length;
  const checks = {
    'accepted uplinks lost': uplinks.lost > 0,
    'uplinks dead-lettered, though every fault passed': uplinks.deadLettered > 0,
    'uplinks doubled under another message id': uplinks.doubledUnderAnotherId > 0,
    'commands pushed twice outside the window': commands.pushedTwiceOutsideWindow > 0,
    'commands with no outcome': commands.withoutOutcome > 0,
    'commands with a false outcome': commands.falseOutcomes > 0,
    'too few commands sent or acked': sent + acked < commands.sent * MIN_DELIVERED_SHARE,
    'webhook answers slower than 5 s': records.webhook.slow > 0,
    'memory or handles grew': growth.some(({ grew }) => grew),
    'a process crashed': crashes > 0,
    'a fault was not played': Object.keys(FAULTS.all).some((name) => !played[name]),
  };
  const broken = Object.keys(checks).filter((name) => checks[name]);
  const { webhook } = records;
  return {
    passed: broken.length === 0,
    broken,
    uplinks,
    commands,
    webhook,
    growth,
    tolerance: TOLERANCE,
    crashes,
    played,
  };
}

module.exports = { verdictOf };
