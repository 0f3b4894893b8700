const { setTimeout: sleep } = require('node:timers/promises');

const TICK_MS = 100;
/**
 * One machine runs the services and the functions, and nothing scales out. So only this many uplinks await an
 * answer at a time, and a slow machine gets a longer run where it would otherwise be flooded.
 */
const MAX_UNANSWERED = 48;
/** Uplinks that were held back are made up for at this multiple of the even rate. */
const CATCH_UP = 1.6;
const SHORT_TTL_MS = 16_000;

/** The fleet's uplinks and the senders' commands, at an even rate. */
class Traffic {
  calls = new Set();
  owed = { uplinks: 0, commands: 0 };
  turn = 0;
  unanswered = 0;

  constructor({ system, records, plan, dice }) {
    Object.assign(this, { system, records, plan, radio: dice('radio'), senders: dice('senders') });
    this.order = this.radio.shuffle(system.fleet);
    const ticks = plan.rounds.reduce((sum, { seconds }) => sum + (seconds * 1000) / TICK_MS, 0);
    this.perTick = { uplinks: plan.uplinks / ticks, commands: plan.commands / ticks };
  }

  async run(seconds) {
    const { owed, perTick } = this;
    let dueAtMs = Date.now();
    for (let ticks = (seconds * 1000) / TICK_MS; ticks > 0 || owed.uplinks > 0; ticks--) {
      if (ticks > 0) {
        owed.uplinks += perTick.uplinks;
        owed.commands += perTick.commands;
      }
      const room = Math.min(owed.uplinks, perTick.uplinks * CATCH_UP, MAX_UNANSWERED - this.unanswered);
      for (let sent = 0; sent < room; sent++, owed.uplinks--) this.speak(this.nextSpeaker());
      while (owed.commands > 0) owed.commands -= this.command();
      dueAtMs = Math.max(dueAtMs + TICK_MS, Date.now() - TICK_MS);
      await sleep(Math.max(0, dueAtMs - Date.now()));
    }
  }

  nextSpeaker() {
    for (;;) {
      const device = this.order[this.turn++ % this.order.length];
      if (device.speaks) return device;
    }
  }

  speak({ application, id }) {
    const decoded = { reading: this.records.addUplink(), celsius: 21.5 };
    this.unanswered++;
    void this.system.tts
      .uplink(application, id, { decoded, ack: this.radio.chance(0.85) })
      .then(() => this.unanswered--);
  }

  /** One command, or a few in a row to one device. Gives their number. */
  command() {
    const { senders, system } = this;
    const device = senders.pick(system.fleet);
    if (device.spare || !device.speaks || !system.hubOf(device)) return 0;
    if (device.listens && senders.chance(0.2)) {
      this.callMethod(device);
      return 1;
    }
    const count = senders.chance(0.12) ? 3 : 1;
    for (let index = 0; index < count; index++) this.send(device, index === 2 && senders.chance(0.5));
    return count;
  }

  send(device, replace) {
    const { senders } = this;
    const [confirmed, invalid, hurried, decoded] = [0.4, 0.02, 0.08, 0.3].map(senders.chance);
    const command = this.records.addCommand({ device, confirmed, invalid });
    const json = JSON.stringify({ number: command.number });
    command.message = this.system.hubOf(device).sendToDevice(device.id, {
      messageId: `command-${command.number}`,
      body: decoded ? json : btoa(json),
      ack: 'full',
      ttlMs: hurried ? SHORT_TTL_MS : undefined,
      properties: {
        Port: invalid ? '0' : '5',
        Confirmed: String(confirmed),
        Queue: replace ? 'replace' : 'push',
        MaxAttempts: '2',
      },
    });
  }

  callMethod(device) {
    const confirmed = this.senders.chance(0.4);
    const command = this.records.addCommand({ device, confirmed });
    const call = this.system.hub
      .invokeMethod(device.id, confirmed ? 'setConfirmed' : 'set', { number: command.number })
      .catch((refusal) => ({ hubRefusal: refusal.name }))
      .then((answer) => {
        command.answer = answer;
      });
    this.calls.add(call);
  }
}

module.exports = { Traffic };
