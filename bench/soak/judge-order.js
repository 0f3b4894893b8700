const { firstPushAtMs, receptionsOf } = require('./facts');

/** Whether the sender can know that `one` came before `other`. The hub keeps no order between its queue and methods. */
function isEarlier(one, other) {
  if (one.kind === 'method') return one.answer?.status === 200 && one.answer.atMs < other.sentAtMs;
  if (one.kind === 'twin') return other.kind === 'twin' && one.version < other.version;
  if (other.kind === 'message') return one.number < other.number;
  const completedAtMs = one.message.outcome === 'Success' ? one.settledAtMs : Infinity;
  return other.kind === 'method' && Math.min(firstPushAtMs(one), completedAtMs) < other.sentAtMs;
}

/** The later commands that the device had received when it received this one, or received it again. */
function receivedBefore(command) {
  const last = receptionsOf(command).at(-1);
  if (!last) return [];
  return command.device.commands.filter(
    (other) => isEarlier(command, other) && receptionsOf(other).some(({ atMs }) => atMs < last.atMs),
  );
}

module.exports = { isEarlier, receivedBefore };
