// What gives the connector the right to end a command badly. Each takes the command, its status and the plan.
const { eventsOf, firstPushAtMs, refusalsOf, wasForPredecessor } = require('./facts');
const { isEarlier } = require('./judge-order');
const { UNDECIDED_SECONDS } = require('./plans');

/** The hub gives a message up after ten, and the connector keeps one in hand. */
const LAST_DELIVERY = 9;

const isInvalid = ({ invalid, pushes }) => invalid && pushes.length === 0;

/** A temporary error has no name. With one attempt to a push, every nack comes with `max_retries_reached`. */
function failedInTts({ events, confirmed }, status) {
  const isFinal = (error) => error !== 'max_retries_reached' && !(confirmed && error === 'transmission');
  return events.some(({ error, atMs }) => error && isFinal(error) && atMs < status.atMs);
}

function usedItsAttempts(command, status) {
  const refusals = refusalsOf(command);
  const tries = [...command.transmissions, ...refusals].map(({ atMs }) => atMs);
  const lastAtMs = Math.max(...tries);
  // TTS publishes the failure just before the nack, and either decides the attempt.
  const decided = [...eventsOf(command, 'downlink_nack'), ...command.events.filter(({ error }) => error)];
  return (
    command.confirmed &&
    tries.length >= command.maxAttempts &&
    decided.some(({ atMs }) => atMs >= lastAtMs && atMs < status.atMs)
  );
}

function wasReplaced(command, status) {
  const cameLater = (other) => !isEarlier(other, command) && firstPushAtMs(other) > command.sentAtMs;
  return command.device.commands.some(
    (other) =>
      other !== command &&
      other.replace &&
      !other.invalid &&
      other.sentAtMs < status.atMs &&
      cameLater(other),
  );
}

/** The connector lets go no sooner than half-way through the message's life. */
function holdEnded({ device, message }, status) {
  if (!message || device.whenHoldEnds !== 'withdraw') return false;
  const halfWayMs = (message.enqueuedAtMs + message.expiresAtMs) / 2;
  return status.atMs >= halfWayMs || message.deliveries >= LAST_DELIVERY;
}

const wasDeleted = (command, status) =>
  command.device.deletedAtMs < status.atMs || wasForPredecessor(command, status.atMs);

const callFailed = ({ kind, answer }) => kind === 'method' && answer?.status !== 200;

const outlivedMessage = ({ message }, status) => status.atMs >= message?.expiresAtMs;

const isOverdue = (command, status, plan) =>
  status.atMs >= command.sentAtMs + plan.expireAfterSeconds * 1000 || outlivedMessage(command, status);

/** The connector may take it out up to 15 s before, but no sooner than half-way. */
const nearsDeadline = ({ sentAtMs, deadlineMs }, status) =>
  status.atMs >= Math.max(deadlineMs - 15_000, (sentAtMs + deadlineMs) / 2);

/** It has had an attempt, and another command is more urgent, or has waited for it on class C. */
function gaveWay(command, status) {
  const { device, confirmed, urgent } = command;
  const hasWaited = ({ sentAtMs }) =>
    device.class === 'C' && status.atMs >= sentAtMs + UNDECIDED_SECONDS * 500;
  const comesNext = (other) => other.sentAtMs < status.atMs && firstPushAtMs(other) > firstPushAtMs(command);
  return (
    confirmed &&
    device.commands.some((other) => comesNext(other) && ((other.urgent && !urgent) || hasWaited(other)))
  );
}

/** It came back from a lost lock after a later message had gone out. */
function wasOvertaken(command, status) {
  const wentOut = (other) => isEarlier(command, other) && firstPushAtMs(other) < status.atMs;
  return (
    status.status === 'withdrawn' &&
    command.message?.deliveries > 1 &&
    command.pushes.length === 0 &&
    command.device.commands.some(wentOut)
  );
}

const EITHER = [wasDeleted, callFailed, outlivedMessage];
const CAUSES = {
  failed: [isInvalid, failedInTts, usedItsAttempts, ...EITHER],
  withdrawn: [wasReplaced, holdEnded, ...EITHER],
  expired: [isOverdue, nearsDeadline],
};

function hasCause(command, status, plan) {
  const causes = status.code === 'overtaken' ? [wasOvertaken, gaveWay] : CAUSES[status.status];
  return causes.some((cause) => cause(command, status, plan));
}

/** Whether the connector had a reason to take it out of the TTS queue by then. */
const wasWantedOut = (command, status, plan) =>
  [...CAUSES.withdrawn, ...CAUSES.expired].some((cause) => cause(command, status, plan));

module.exports = { hasCause, wasWantedOut };
