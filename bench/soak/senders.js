const { METHODS, PROPERTY, TTL_SECONDS } = require('./plans');

const TTL_MS = TTL_SECONDS * 1000;
/** The share of commands with a deadline, where there may be one, and of those whose device misses it. */
const HURRIED = 0.5;
const TOO_LATE = 0.25;

/** Those who send the fleet its commands: messages, direct methods and writable properties. */
class Senders {
  calls = new Set();
  /** No fault is played until then. A connector that is down can keep no deadline, so all of them fall before it. */
  calmUntilMs = 0;

  constructor({ system, records, dice }) {
    Object.assign(this, { system, records, dice: dice('senders') });
  }

  /** One command, or a few in a row to one device. Gives their number. */
  sendSome() {
    const { dice, system } = this;
    const device = dice.pick(system.fleet);
    if (device.spare || !device.speaks || !system.hubOf(device)) return 0;
    const count = dice.chance(0.15) ? 3 : 1;
    for (let index = 0; index < count; index++) {
      if (device.hasTwin && dice.chance(0.4)) this.setProperty(device);
      else if (device.listens && dice.chance(0.2)) this.callMethod(device);
      else this.send(device, this.wishes(device, index === 2));
    }
    return count;
  }

  wishes(device, mayReplace) {
    const { chance } = this.dice;
    const [confirmed, invalid, decoded, replace] = [0.4, 0.02, 0.3, 0.5].map(chance);
    const [repeatable, reboot, urgent, byTheHub] = [0.15, 0.05, 0.1, 0.5].map(chance);
    // Only a device that has a link is sure to fetch a short-lived message.
    const expiry =
      byTheHub && this.system.hub.isListening(device.id) ? { ttlMs: TTL_MS } : { ttlSeconds: TTL_SECONDS };
    const wishes = {
      confirmed,
      invalid,
      decoded,
      repeatable,
      reboot,
      urgent,
      replace: replace && mayReplace,
    };
    return this.isHurried() ? { ...wishes, ...expiry } : wishes;
  }

  isHurried() {
    return this.dice.chance(HURRIED) && Date.now() + TTL_MS < this.calmUntilMs;
  }

  /** The device then speaks often enough to get all that waits for it, or, on class A, not until just after the deadline. */
  setDeadline(command, deadlineMs) {
    const { device } = Object.assign(command, { deadlineMs });
    const isLate = this.dice.chance(TOO_LATE) && device.class === 'A';
    if (!device.speaks || (device.class === 'C' && device.listens)) return;
    device.wakesAtMs = isLate ? deadlineMs + 1 : Date.now() + 1000;
    device.awakeUntilMs = isLate ? 0 : deadlineMs - TTL_MS / 2;
  }

  send(device, { decoded, ttlMs, ttlSeconds, ...wishes }) {
    const { confirmed = false, invalid, repeatable, reboot, urgent, replace } = wishes;
    const maxAttempts = this.dice.pick([2, 3]);
    const command = this.records.addCommand({ kind: 'message', device, ...wishes, confirmed, maxAttempts });
    const json = JSON.stringify({ number: command.number, ...(reboot && { reboot }) });
    command.message = this.system.hubOf(device).sendToDevice(device.id, {
      messageId: command.messageId,
      body: decoded ? json : btoa(json),
      ack: 'full',
      ttlMs,
      properties: {
        Port: invalid ? '0' : '5',
        ...(!decoded && { Encoding: 'base64' }),
        Confirmed: String(confirmed),
        Queue: replace ? 'replace' : 'push',
        MaxAttempts: String(maxAttempts),
        ...(repeatable && { Repeatable: 'true' }),
        ...(urgent && { Priority: 'High' }),
        ...(ttlSeconds && { TtlSeconds: String(ttlSeconds) }),
      },
    });
    if (ttlMs || ttlSeconds)
      this.setDeadline(command, command.message.enqueuedAtMs + (ttlMs || ttlSeconds * 1000));
  }

  callMethod(device) {
    const name = this.isHurried() ? 'setSoon' : this.dice.pick(['set', 'setConfirmed', 'setRepeatable']);
    const { confirmed = false, maxAttempts, repeatable, ttlSeconds } = METHODS[name];
    // The edit of the configuration gives `set` a high priority.
    const facts = { kind: 'method', device, confirmed, maxAttempts, repeatable, urgent: name === 'set' };
    const command = this.records.addCommand(facts);
    if (ttlSeconds) this.setDeadline(command, command.sentAtMs + ttlSeconds * 1000);
    const call = this.system.hub
      .invokeMethod(device.id, name, { number: command.number })
      .catch((refusal) => ({ hubRefusal: refusal.name }))
      .then((answer) => {
        command.answer = { ...answer, atMs: this.records.now() };
        command.id ??= answer.payload?.commandId;
      });
    this.calls.add(call);
  }

  setProperty(device) {
    const { confirmed, maxAttempts } = PROPERTY.settings;
    const command = this.records.addCommand({
      kind: 'twin',
      device,
      confirmed,
      maxAttempts,
      repeatable: true,
    });
    command.version = this.system.hub.updateDesired(device.id, {
      [PROPERTY.name]: { number: command.number },
    });
  }
}

module.exports = { Senders };
