const { isDeepStrictEqual } = require('node:util');
const { acceptedAtMs, eventsOf, receptionsOf, refusalsOf, reportsOf, wasQueued } = require('./facts');
const { hasCause } = require('./judge-causes');

const namesOfTrue = (findings) => Object.keys(findings).filter((name) => findings[name]);

function badEndErrors(command, status, plan) {
  const { atMs } = status;
  const onAir = command.transmissions.length;
  const isCounted =
    Number.isInteger(status.transmissions) &&
    status.transmissions >= onAir &&
    status.transmissions <= onAir + refusalsOf(command).length;
  return {
    'TTS still held it': wasQueued(command, atMs),
    'it was transmitted afterwards': command.transmissions.some((frame) => frame.atMs > atMs),
    'its transmissions are miscounted': !isCounted,
    'its ack had been accepted': eventsOf(command, 'downlink_ack').some((ack) => acceptedAtMs(ack) < atMs),
    'it has no cause': !hasCause(command, status, plan),
  };
}

/** By status: the ways in which it can be false at the time that it names. */
const ERRORS = {
  acked: (command, { atMs }) => ({
    'it was unconfirmed': !command.confirmed,
    'the device had not received it': !receptionsOf(command).some((frame) => frame.atMs < atMs),
  }),
  sent: (command, { atMs }) => ({
    'it was confirmed': command.confirmed,
    'it had not been transmitted': !command.transmissions.some((frame) => frame.atMs < atMs),
  }),
  failed: badEndErrors,
  expired: badEndErrors,
  withdrawn: badEndErrors,
  unknown: () => ({}),
};

function statusErrors(command, status, plan) {
  const errors = ERRORS[status.status]?.(command, status, plan) ?? { 'there is no such status': true };
  // The other rules go by the time that it names, so that time is checked too.
  const isTimely = status.atMs >= command.sentAtMs && status.atMs <= status.arrivedAtMs + 1;
  return namesOfTrue({ ...errors, 'its time is wrong': !isTimely }).map(
    (error) => `${status.status}, but ${error}`,
  );
}

/** The command is left `unknown`, though the webhook has taken an event that shows its outcome. */
function awaitsCorrection(command) {
  if (reportsOf(command).at(-1)?.status !== 'unknown') return false;
  return eventsOf(command, command.confirmed ? 'downlink_ack' : 'downlink_sent').some(
    (event) => event.token === command.pushes.at(-1).token && acceptedAtMs(event) < Infinity,
  );
}

/** Whatever the sender was told that is not so: by a status, by the hub's feedback or by the answer to a method. */
function falsehoodsOf(command, plan) {
  const { statuses, message, answer, invalid, transmissions } = command;
  const reports = reportsOf(command);
  const differs = (one) =>
    statuses.some((other) => other.messageId === one.messageId && !isDeepStrictEqual(other.body, one.body));
  const wasRefused = [400, 404, 503].includes(answer?.status) || answer?.hubRefusal === 'DeviceNotOnline';
  return [
    ...reports.flatMap((status) => statusErrors(command, status, plan)),
    ...namesOfTrue({
      'copies of a status differ': statuses.some(differs),
      'unknown, and not corrected': awaitsCorrection(command),
      'rejected, but delivered':
        message?.outcome === 'Rejected' && ['sent', 'acked'].includes(reports[0]?.status),
      'completed, but invalid': invalid && message?.outcome === 'Success',
      'refused, but transmitted': wasRefused && transmissions.length > 0,
    }),
  ];
}

/** The command's last outcome, or `never fetched` or `none` where the sender has had no outcome. */
function outcomeOf(command) {
  const { kind, message, answer, pushes, device, version } = command;
  const last = reportsOf(command).at(-1);
  if (last) return last.status === 'unknown' ? 'unknown' : [last.status, last.code].filter(Boolean).join(' ');
  if (kind === 'message') {
    const wasGivenUp = ['Expired', 'DeliveryCountExceeded'].includes(message.outcome);
    return wasGivenUp || message.deliveries === 0 ? 'never fetched' : 'none';
  }
  if (pushes.length > 0) return 'none';
  // Of the values that a property had while no listener ran, only the last is sent.
  if (kind === 'twin')
    return device.commands.some((other) => other.version > version) ? 'superseded' : 'none';
  const promisesStatus = answer?.status === 200 || answer?.status === 504;
  return !answer || promisesStatus ? 'none' : `method ${answer.hubRefusal ?? answer.status}`;
}

/** More can still be heard of it. A message that the hub has given up unfetched is past that. */
function isOpen(command) {
  const outcome = outcomeOf(command);
  if (outcome === 'never fetched') return !command.message.outcome || command.message.deliveries > 0;
  return outcome === 'none' || awaitsCorrection(command);
}

module.exports = { falsehoodsOf, isOpen, outcomeOf };
