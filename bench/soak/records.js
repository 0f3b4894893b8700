const WEBHOOK_LIMIT_MS = 5000;

const isAccepted = (status) => status >= 200 && status < 300;
const idsOf = (downlink, prefix) => downlink.correlation_ids.filter((id) => id.startsWith(prefix));

/** What the simulators saw. Uplinks and commands are known by a number in their payloads. */
class Records {
  /** By number: `{accepted, messageIds}`, with one id for each copy in a hub. */
  uplinks = [];
  /** By number; see `addCommand`. */
  commands = [];
  /** The `commandStatus` messages, by the sender's message id and by the command's id. */
  statuses = new Map();
  /** By device: the calls that read its TTS queue, and those that replaced it. */
  lists = new Map();
  replaces = new Map();
  kills = [];
  storageOutages = [];
  webhook = { calls: 0, slow: 0, slowestMs: 0, byStatus: {} };

  constructor({ tts, hub, otherHub }) {
    for (const each of [hub, otherHub]) each.on('telemetry', (message) => this.onTelemetry(message));
    tts.on('delivery', (delivery) => this.onDelivery(delivery));
    tts.on('transmission', ({ downlink, atMs }) => this.commandOf(downlink).transmissions.push(atMs));
    tts.on('push', (push) => this.onPush(push, tts.faults.loseNextPushAnswers > 0));
    const numbersOf = (held) => held.map((item) => this.commandOf(item).number);
    tts.on('list', ({ device, held, atMs }) =>
      append(this.lists, device, { atMs, held: numbersOf(held), lookedEmpty: tts.faults.emptyNextLists > 0 }),
    );
    tts.on('replace', ({ device, held, atMs }) =>
      append(this.replaces, device, { atMs, held: numbersOf(held), putBack: [] }),
    );
  }

  addUplink() {
    return this.uplinks.push({ accepted: false, messageIds: [] }) - 1;
  }

  addCommand(facts) {
    const seen = { pushes: [], transmissions: [], failures: [], heardAtMs: [], acked: false };
    const command = { number: this.commands.length, sentAtMs: Date.now(), ...facts, ...seen };
    this.commands.push(command);
    return command;
  }

  commandOf(downlink) {
    return this.commands[JSON.parse(atob(downlink.frm_payload)).number];
  }

  statusesOf({ message, id, answer }) {
    return this.statuses.get(message?.messageId ?? id ?? answer?.payload?.commandId) ?? [];
  }

  /** What happened in TTS, whether or not the connector gets to hear of it. */
  onDownlinkEvent({ type, downlink, message }) {
    const command = this.commandOf(downlink);
    if (type === 'downlink_ack') command.acked = true;
    if (type === 'downlink_failed') command.failures.push(message.downlink_failed.error.name);
  }

  onPush({ device, downlink, atMs }, answerLost) {
    const command = this.commandOf(downlink);
    command.id ??= idsOf(downlink, 'az:Command:')[0]?.split(':')[2];
    // TTS adds an id each time it takes an item, so one that was listed and put back has several.
    if (idsOf(downlink, 'as:downlink:').length > 1)
      this.replaces.get(device).at(-1).putBack.push(command.number);
    else command.pushes.push({ atMs, answerLost });
  }

  onDelivery({ type, message, status, error, durationMs }) {
    const { webhook } = this;
    webhook.calls++;
    webhook.byStatus[status] = (webhook.byStatus[status] ?? 0) + 1;
    webhook.slowestMs = Math.max(webhook.slowestMs, Math.round(durationMs));
    if (durationMs > WEBHOOK_LIMIT_MS || error?.startsWith('No answer')) webhook.slow++;
    if (!isAccepted(status)) return;
    const member = message[type];
    if (type === 'uplink_message') this.uplinks[member.decoded_payload.reading].accepted = true;
    else this.commandOf(member.downlink ?? member).heardAtMs.push(Date.now());
  }

  onTelemetry({ body, messageId }) {
    const { commandStatus, reading } = JSON.parse(body);
    if (commandStatus)
      append(this.statuses, commandStatus.messageId ?? commandStatus.commandId, commandStatus);
    else this.uplinks[reading].messageIds.push(messageId);
  }
}

function append(lists, key, item) {
  lists.set(key, [...(lists.get(key) ?? []), item]);
}

module.exports = { Records };
