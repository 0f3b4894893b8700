const { METHODS, PROPERTY } = require('./plans');

const SHORT_TTL_MS = 16_000;

/** Those who send the fleet its commands: messages, direct methods and writable properties. */
class Senders {
  calls = new Set();
  /** No fault is under way or left over, so a device that has a link is sure to fetch a short-lived message. */
  calm = false;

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
    const [repeatable, reboot, hurried] = [0.15, 0.05, 0.3].map(chance);
    const isInReach = this.calm && this.system.hub.isListening(device.id);
    const ttlMs = hurried && isInReach ? SHORT_TTL_MS : undefined;
    return { confirmed, invalid, decoded, repeatable, reboot, ttlMs, replace: replace && mayReplace };
  }

  send(device, { decoded, ttlMs, ...wishes }) {
    const { confirmed = false, invalid, repeatable, reboot, replace } = wishes;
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
        Confirmed: String(confirmed),
        Queue: replace ? 'replace' : 'push',
        MaxAttempts: String(maxAttempts),
        ...(repeatable && { Repeatable: 'true' }),
      },
    });
  }

  callMethod(device) {
    const name = this.dice.pick(Object.keys(METHODS));
    const { confirmed = false, maxAttempts, repeatable } = METHODS[name];
    const command = this.records.addCommand({ kind: 'method', device, confirmed, maxAttempts, repeatable });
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
