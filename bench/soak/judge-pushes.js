const { PUSH_GRACE_SECONDS } = require('./plans');

/** A ledger write that Storage is answering takes less than this. */
const WRITE_MS = 2000;
/** One that Storage left hanging is given up, and made again, within this time of the outage's end. */
const REWRITE_MS = 12_000;

/** Whether a process was killed before it could have recorded a push made at `atMs`. */
function diedBeforeWriting({ kills, storageOutages }, atMs) {
  const outage = storageOutages.find(({ fromMs, toMs }) => fromMs <= atMs + WRITE_MS && toMs >= atMs);
  const writtenByMs = outage ? outage.toMs + REWRITE_MS : atMs + WRITE_MS;
  // A request that is already on the wire outlives its process.
  return kills.some((killedAtMs) => killedAtMs >= atMs - 100 && killedAtMs <= writtenByMs);
}

/** The first window: no answer, no longer in the queue at any look, and no event within the grace. */
function leftNoTrace(records, command, earlier, later) {
  const looks = (records.lists.get(command.device.id) ?? []).filter(
    ({ atMs }) => atMs >= earlier.atMs && atMs <= later.atMs,
  );
  if (looks.length === 0 || !(earlier.answerLost || diedBeforeWriting(records, earlier.atMs))) return false;
  const graceEndsAtMs = looks[0].atMs + PUSH_GRACE_SECONDS * 1000;
  const wasThere = ({ held }) => held.includes(command.number);
  return (
    later.atMs >= graceEndsAtMs &&
    !wasThere(looks.at(-1)) &&
    !looks.some((look) => wasThere(look) && !look.lookedEmpty) &&
    !command.heardAtMs.some((atMs) => atMs <= graceEndsAtMs)
  );
}

/** The second window: the list before `replace` showed the command, and it was transmitted between the two. */
function slippedOut(records, command, replace) {
  const look = records.lists.get(command.device.id)?.findLast(({ atMs }) => atMs <= replace.atMs);
  return (
    look?.held.includes(command.number) === true &&
    command.transmissions.some((atMs) => atMs >= look.atMs && atMs <= replace.atMs)
  );
}

/** For each time that TTS was given the command again: whether that was inside a window. */
function repeatsOf(records, command) {
  const { pushes, device, number } = command;
  const revivals = (records.replaces.get(device.id) ?? []).filter(
    ({ held, putBack }) => !held.includes(number) && putBack.includes(number),
  );
  return [
    ...pushes.slice(1).map((push, index) => leftNoTrace(records, command, pushes[index], push)),
    ...revivals.map((replace) => slippedOut(records, command, replace)),
  ];
}

/** The calls that took the command out of the queue and did not put it back. */
function removalsOf(records, { device, number }) {
  return (records.replaces.get(device.id) ?? []).filter(
    ({ held, putBack }) => held.includes(number) && !putBack.includes(number),
  );
}

/** The cloud-to-device messages that reached TTS after a later one of the same device. */
function overtaken(commands) {
  const firstOfLater = new Map();
  return commands.toReversed().filter(({ message, device, pushes: [push] }) => {
    if (!message || !push) return false;
    const laterAtMs = firstOfLater.get(device) ?? Infinity;
    firstOfLater.set(device, Math.min(laterAtMs, push.atMs));
    return push.atMs > laterAtMs;
  });
}

module.exports = { overtaken, removalsOf, repeatsOf, slippedOut };
