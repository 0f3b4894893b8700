// The shape of the records, and what more than one judge reads from them.

/** What is seen of a device, beside its settings. Each list is in the order of time. */
const deviceHistory = () => ({
  commands: [],
  /** `{atMs, lost, number, confirmed, crossed}` */
  uplinks: [],
  /** Times. */
  joins: [],
  /** Calls that read its TTS queue: `{atMs, lookedEmpty, failed}`. */
  lists: [],
  /** Calls that replaced it: `{atMs, answerLost}`. */
  replaces: [],
  /** The times of failed reads of the Network Server. */
  failedReads: [],
  deletedAtMs: Infinity,
  /** When another device was registered under its id. */
  replacedAtMs: Infinity,
});

/** What is seen of a command, beside what its sender asked for. */
const commandHistory = () => ({
  /** Those that TTS took: `{atMs, token, answerLost}`. */
  pushes: [],
  /** The times of those that it left hanging. */
  hungPushes: [],
  /** In the TTS queue: `{fromMs, toMs}`. */
  stays: [],
  /** `{atMs, token, received}` */
  transmissions: [],
  /** What happened in TTS: `{atMs, type, token, error, dropped, deliveries: [{atMs, status}]}`. */
  events: [],
  /** As the hub got them, copies included: `{arrivedAtMs, messageId, body}`. */
  statuses: [],
});

const isAccepted = (status) => status >= 200 && status < 300;

const receptionsOf = ({ transmissions }) => transmissions.filter(({ received }) => received);

const eventsOf = ({ events }, type) => events.filter((event) => event.type === type);

/** The frames that the gateway would not transmit. */
const refusalsOf = ({ events }) => events.filter(({ error }) => error === 'transmission');

/** When the webhook first answered 2xx to the event. */
const acceptedAtMs = ({ deliveries }) =>
  deliveries.find(({ status }) => isAccepted(status))?.atMs ?? Infinity;

const firstPushAtMs = ({ pushes }) => pushes[0]?.atMs ?? Infinity;

const wasQueued = ({ stays }, fromMs, toMs = fromMs) =>
  stays.some((stay) => stay.fromMs <= toMs && stay.toMs > fromMs);

/** The uplink that would carry the acknowledgement of a frame. */
const uplinkAfter = ({ uplinks }, atMs) => uplinks.find((uplink) => uplink.atMs > atMs);

/** It was sent to a device that had been replaced by then. */
const wasForPredecessor = ({ device, sentAtMs }, atMs) =>
  sentAtMs < device.replacedAtMs && device.replacedAtMs < atMs;

const placeOf = ({ messageId }) => Number(/-status-(\d+)$/.exec(messageId)?.[1] ?? 1);

/** One of each message id, corrections last. `atMs` is the end of the millisecond that the status names. */
function reportsOf({ statuses }) {
  return statuses
    .filter((status) => status === statuses.find(({ messageId }) => messageId === status.messageId))
    .sort((a, b) => placeOf(a) - placeOf(b))
    .map(({ body, arrivedAtMs }) => ({ ...body, arrivedAtMs, atMs: Date.parse(body.atUtc) + 1 }));
}

module.exports = {
  acceptedAtMs,
  commandHistory,
  deviceHistory,
  eventsOf,
  firstPushAtMs,
  isAccepted,
  receptionsOf,
  refusalsOf,
  reportsOf,
  uplinkAfter,
  wasForPredecessor,
  wasQueued,
};
