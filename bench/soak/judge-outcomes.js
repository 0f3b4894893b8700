const { removalsOf, slippedOut } = require('./judge-pushes');

const LEAVES_IT_OPEN = /may have been sent|may or may not be sent/;

/** Whether a command that is said to have been taken out of the queue was, with nothing after. */
function wasTakenOut(records, command) {
  const removal = removalsOf(records, command).at(-1);
  if (!removal || command.acked) return false;
  return command.transmissions.every((atMs) => command.confirmed && atMs <= removal.atMs);
}

function isTrue(records, plan, command, { status, code, reason, atUtc }) {
  const { pushes, transmissions, confirmed, acked, failures, message } = command;
  if (status === 'acked') return acked;
  if (status === 'sent') return !confirmed && transmissions.length > 0;
  if (status === 'expired') {
    const dueAtMs = Math.min(
      command.sentAtMs + plan.expireAfterSeconds * 1000,
      message?.expiresAtMs ?? Infinity,
    );
    if (Date.parse(atUtc) < dueAtMs) return false;
  }
  if (code === 'bad_command') return command.invalid === true && pushes.length === 0;
  if (LEAVES_IT_OPEN.test(reason)) return true;
  if (/was transmitted/.test(reason)) return transmissions.length > 0;
  if (status === 'failed' && failures.includes(code))
    return !acked && (confirmed || transmissions.length === 0);
  if (/taken out of the TTS queue|replaced the queue/.test(reason)) return wasTakenOut(records, command);
  return pushes.length === 0;
}

/** What the hub told the sender, through feedback or the answer to a method, must agree with TTS. */
function hubToldTheTruth({ message, answer, pushes, failures, invalid }, status) {
  if (message?.outcome === 'Rejected') return status !== 'sent' && status !== 'acked';
  if (message) return !(invalid && message.outcome === 'Success');
  if (answer?.status === 200) return pushes.length > 0;
  const refused = [400, 404, 503].includes(answer?.status) || answer?.hubRefusal === 'DeviceNotOnline';
  return !refused || pushes.length === 0 || failures.length > 0;
}

/** A command that the connector never took up may end with the hub's word alone. */
function hubsOutcomeOf({ message, answer, pushes }) {
  if (pushes.length > 0) return undefined;
  if (!message) return answer && `method ${answer.hubRefusal ?? answer.status}`;
  return ['Expired', 'DeliveryCountExceeded'].includes(message.outcome)
    ? `hub ${message.outcome}`
    : undefined;
}

function hasOutcome(records, command) {
  return records.statusesOf(command).length > 0 || hubsOutcomeOf(command) !== undefined;
}

/** `finding` is `true`, `missing`, `false`, or `window` for a downlink transmitted as it was being withdrawn. */
function outcomeOf(records, plan, command) {
  const [first, ...copies] = records.statusesOf(command);
  const hubIsRight = hubToldTheTruth(command, first?.status);
  if (!first) {
    const kind = hubsOutcomeOf(command);
    return kind ? { kind, finding: String(hubIsRight) } : { kind: 'none', finding: 'missing' };
  }
  const kind = [first.status, first.code].filter(Boolean).join(' ');
  const agree = copies.every((copy) => JSON.stringify(copy) === JSON.stringify(first));
  if (!agree || !hubIsRight) return { kind, finding: 'false' };
  if (isTrue(records, plan, command, first)) return { kind, finding: 'true' };
  const slipped =
    ['withdrawn', 'expired'].includes(first.status) &&
    records.replaces.get(command.device.id)?.some((replace) => slippedOut(records, command, replace));
  return { kind, finding: slipped ? 'window' : 'false' };
}

module.exports = { hasOutcome, outcomeOf };
