// What the soak may have done to a command that leaves its outcome in doubt. Each takes the command, its `unknown`
// status, and `{records, plan, corrected}`.
const {
  acceptedAtMs,
  eventsOf,
  firstPushAtMs,
  refusalsOf,
  reportsOf,
  uplinkAfter,
  wasForPredecessor,
  wasQueued,
} = require('./facts');
const { wasWantedOut } = require('./judge-causes');
const { NACK_CAUSES } = require('./judge-nacks');
const { PUSH_GRACE_SECONDS } = require('./plans');

/** A call to Storage or TTS that is being answered takes less than this. */
const CALL_MS = 2000;
/** A write that Storage left hanging is given up, and made again, within this time of the outage's end. */
const REWRITE_MS = 12_000;
/** A request that is already on the wire outlives its process. */
const ON_THE_WIRE_MS = 100;

const before = (items, status) => items.filter(({ atMs }) => atMs < status.atMs);

/** The calls that rewrote the queue with the command in it, each from the listing that came before it. */
function removalsOf(command, status) {
  const { lists, replaces } = command.device;
  return before(replaces, status)
    .map((replace) => {
      const listing = lists.findLast(({ atMs }) => atMs < replace.atMs && atMs > replace.atMs - REWRITE_MS);
      return { ...replace, fromMs: (listing ?? replace).atMs - CALL_MS };
    })
    .filter(({ fromMs, atMs }) => wasQueued(command, fromMs, atMs));
}

/** Whether a process was killed before it could have recorded a call made at `atMs`. */
function diedBeforeWriting({ kills, storageOutages }, { atMs, fromMs = atMs - ON_THE_WIRE_MS }, status) {
  const outage = storageOutages.findLast((each) => each.fromMs <= atMs + CALL_MS && each.toMs >= atMs);
  const writtenByMs = outage ? outage.toMs + REWRITE_MS : atMs + CALL_MS;
  return before(kills, status).some((kill) => kill.atMs >= fromMs && kill.atMs <= writtenByMs);
}

/** The ledger hears of a push first, so a kill can leave one recorded that TTS never saw. */
function diedBeforePushing(command, status, { records }) {
  const pushes = before(command.pushes, status);
  const dueAfter = (push) =>
    push
      ? (eventsOf(command, 'downlink_nack').find(({ atMs }) => atMs > push.atMs)?.atMs ?? Infinity)
      : command.sentAtMs;
  const killedBetween = (fromMs, toMs) => records.kills.some(({ atMs }) => atMs > fromMs && atMs < toMs);
  // A repeatable command is pushed again after the queue checks for the lost push, and the doubt about that push stays.
  const repeats = command.repeatable ? pushes : [];
  return (
    killedBetween(dueAfter(pushes.at(-1)), status.atMs) ||
    repeats.some(({ atMs }, index) =>
      killedBetween(dueAfter(pushes[index - 1]), atMs - PUSH_GRACE_SECONDS * 1000),
    )
  );
}

/** Version 3.32 never decides such a frame unless the device speaks. A further attempt has less than a timeout's time. */
function lostOnClassC(command, status) {
  const { device, confirmed, number } = command;
  if (!confirmed || device.class !== 'C') return false;
  const tries = before([...command.transmissions, ...refusalsOf(command)], status).sort(
    (a, b) => a.atMs - b.atMs,
  );
  const frame = device.version === '3.32' && tries.at(-1);
  const wasLost = frame && (!frame.received || uplinkAfter(device, frame.atMs)?.lost);
  const waitsBehind = (other) =>
    other.number !== number && other.sentAtMs < status.atMs && firstPushAtMs(other) > firstPushAtMs(command);
  return (wasLost || tries.length > 1) && device.commands.some(waitsBehind);
}

function transmittedDuringRemoval(command, status) {
  const frames = command.device.commands.flatMap(({ transmissions }) => transmissions);
  return removalsOf(command, status).some((removal) =>
    frames.some(({ atMs }) => atMs >= removal.fromMs && atMs <= removal.atMs + CALL_MS),
  );
}

const listMisled = (command, status, { plan }) =>
  before(command.device.lists, status).some(
    (list) =>
      (list.lookedEmpty || list.failed) &&
      list.atMs > firstPushAtMs(command) &&
      wasWantedOut(command, list, plan),
  );

const wasHandled = ({ deliveries }, status) => before(deliveries, status).some((each) => each.status === 200);

/** In the order in which they are tried, so that one with several is counted under the most telling. */
const CAUSES = {
  'device rejoined': (command, status) =>
    firstPushAtMs(command) < status.atMs &&
    command.device.joins.some((atMs) => atMs > command.sentAtMs && atMs < status.atMs),
  'device deleted': ({ device }, status) => device.deletedAtMs < status.atMs,
  'device replaced': (command, status) => wasForPredecessor(command, status.atMs),
  ...NACK_CAUSES,
  'answer lost': (command, status) =>
    [...before(command.pushes, status), ...removalsOf(command, status)].some(({ answerLost }) => answerLost),
  'push left hanging': ({ hungPushes }, status) => hungPushes.some((atMs) => atMs < status.atMs),
  'event dropped': ({ events }, status) => before(events, status).some(({ dropped }) => dropped),
  'event not accepted': ({ events }, status) =>
    before(events, status).some((event) => acceptedAtMs(event) === Infinity),
  'killed at its push or removal': (command, status, { records }) =>
    [...command.pushes, ...removalsOf(command, status)].some((call) =>
      diedBeforeWriting(records, call, status),
    ),
  'lost on class C': lostOnClassC,
  'transmission during its removal': transmittedDuringRemoval,
  'list empty or failed during its removal': listMisled,
  'event late, and corrected': ({ events }, status, { corrected }) =>
    corrected && before(events, status).some((event) => !wasHandled(event, status)),
  'killed before its push': diedBeforePushing,
};

/** For each time that it was called `unknown`: the cause, or `untraced`. */
function doubtsOf(command, records, plan) {
  const reports = reportsOf(command);
  const context = { records, plan, corrected: reports.at(-1)?.status !== 'unknown' };
  return reports
    .filter(({ status }) => status === 'unknown')
    .map(
      (status) => Object.keys(CAUSES).find((name) => CAUSES[name](command, status, context)) ?? 'untraced',
    );
}

module.exports = { doubtsOf };
