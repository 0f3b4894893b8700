const { eventsOf, receptionsOf, wasForPredecessor } = require('./facts');
const { exceedsAttempts, repeatOf } = require('./judge-doubles');
const { receivedBefore } = require('./judge-order');
const { falsehoodsOf, outcomeOf } = require('./judge-outcomes');
const { doubtsOf } = require('./judge-unknown');

const count = (items, test) => items.filter(test).length;
const countsOf = (names) =>
  Object.fromEntries([...new Set(names)].sort().map((name) => [name, count(names, (each) => each === name)]));

const wasNackedThoughHeard = (command) =>
  receptionsOf(command).some((frame) =>
    eventsOf(command, 'downlink_nack').some(({ token }) => token === frame.token),
  );

function judge(command, records, plan) {
  const outcome = outcomeOf(command);
  const repeat = repeatOf(command);
  const doubts = doubtsOf(command, records, plan);
  const receptions = receptionsOf(command);
  const when = (isSo, text) => (isSo ? [text] : []);
  const wrongs = {
    doubled: [
      ...when(repeat === 'doubled', 'received more than once'),
      ...when(repeat === 'after a nack', 'received again after a nack'),
    ],
    pastDeadline: when(
      receptions.some(({ atMs }) => atMs > command.deadlineMs),
      'received after its deadline',
    ),
    receivedBySuccessor: when(
      receptions.some(({ atMs }) => wasForPredecessor(command, atMs)),
      "received by its device's successor",
    ),
    pastMaxAttempts: when(exceedsAttempts(command), 'transmitted more often than its attempts'),
    outOfOrder: receivedBefore(command).map(({ number }) => `received after #${number}`),
    falseOutcomes: falsehoodsOf(command, plan),
    withoutOutcome: when(outcome === 'none', 'no outcome'),
    neverFetched: when(outcome === 'never fetched', 'never fetched'),
    untracedUnknown: when(doubts.includes('untraced'), 'unknown, with no cause'),
  };
  return { command, outcome, repeat, doubts, wrongs, findings: Object.values(wrongs).flat() };
}

/** `wrong` names each command that breaks a rule, with how it does. */
function judgeCommands(records, plan) {
  const judged = records.commands.map((command) => judge(command, records, plan));
  const breaking = (rule) => count(judged, ({ wrongs }) => wrongs[rule].length > 0);
  const ofKind = (kind) => count(judged, ({ command }) => command.kind === kind);
  const frames = records.commands.flatMap(({ transmissions }) => transmissions);
  const doubted = judged.filter(({ doubts }) => doubts.length > 0);
  const percent = (part) => Number(((100 * part) / judged.length).toFixed(2));
  return {
    sent: judged.length,
    directMethods: ofKind('method'),
    twinValues: ofKind('twin'),
    framesTransmitted: frames.length,
    framesLost: count(frames, ({ received }) => !received),
    withADeadline: count(records.commands, ({ deadlineMs }) => deadlineMs !== undefined),
    crossedByAnUplink: count(records.commands, ({ crossed }) => crossed),
    nackedThoughHeard: count(records.commands, wasNackedThoughHeard),
    repeatedAsRepeatable: count(judged, ({ repeat }) => repeat === 'repeatable'),
    overtaken: count(judged, ({ outcome }) => outcome === 'withdrawn overtaken'),
    ...Object.fromEntries(Object.keys(judged[0].wrongs).map((rule) => [rule, breaking(rule)])),
    statusesOfNoCommand: records.unclaimed.length,
    percentEverUnknown: percent(doubted.length),
    percentLeftUnknown: percent(count(judged, ({ outcome }) => outcome === 'unknown')),
    unknownByCause: countsOf(
      doubted.map(({ doubts }) => (doubts.includes('untraced') ? 'untraced' : doubts[0])),
    ),
    outcomes: countsOf(judged.map(({ outcome }) => outcome)),
    wrong: judged
      .filter(({ findings }) => findings.length > 0)
      .map(({ command, findings }) => ({ number: command.number, findings })),
  };
}

module.exports = { count, judgeCommands };
