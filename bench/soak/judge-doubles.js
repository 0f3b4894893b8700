const { eventsOf, receptionsOf, uplinkAfter } = require('./facts');

/** LoRaWAN's exception: the network took a frame for lost that was not, and had no sign of that. */
function ackWasLost(command, heard, again) {
  const { device } = command;
  const nack = eventsOf(command, 'downlink_nack').find(({ atMs }) => atMs > heard.atMs && atMs < again.atMs);
  if (!nack || device.joins.some((atMs) => atMs > heard.atMs && atMs < nack.atMs)) return false;
  const uplink = uplinkAfter(device, heard.atMs);
  if (uplink?.atMs < nack.atMs) return uplink.lost;
  return device.class === 'C' && device.version === 'hosted';
}

const exceedsAttempts = ({ confirmed, transmissions, maxAttempts }) =>
  confirmed && transmissions.length > maxAttempts;

/** Why the device received it more than once: `repeatable`, `ack lost`, or `doubled` where nothing allows it. */
function repeatOf(command) {
  const [first, ...repeats] = receptionsOf(command);
  if (repeats.length === 0) return undefined;
  if (exceedsAttempts(command)) return 'doubled';
  if (command.repeatable) return 'repeatable';
  const isAllowed = (again, index) => ackWasLost(command, repeats[index - 1] ?? first, again);
  return repeats.every(isAllowed) ? 'ack lost' : 'doubled';
}

module.exports = { exceedsAttempts, repeatOf };
