const { eventsOf, receptionsOf } = require('./facts');

const exceedsAttempts = ({ confirmed, transmissions, maxAttempts }) =>
  confirmed && transmissions.length > maxAttempts;

/** Why the device received it more than once. Only `repeatable` allows it; `after a nack` and `doubled` do not. */
function repeatOf(command) {
  const [first, again] = receptionsOf(command);
  if (!again) return undefined;
  if (command.repeatable && !exceedsAttempts(command)) return 'repeatable';
  const wasNacked = eventsOf(command, 'downlink_nack').some(
    ({ atMs }) => atMs > first.atMs && atMs < again.atMs,
  );
  return wasNacked ? 'after a nack' : 'doubled';
}

module.exports = { exceedsAttempts, repeatOf };
