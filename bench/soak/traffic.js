const { setTimeout: sleep } = require('node:timers/promises');

const TICK_MS = 100;
/**
 * One machine runs the services and the functions, and nothing scales out. So only this many uplinks await an
 * answer at a time, and a slow machine gets a longer run where it would otherwise be flooded.
 */
const MAX_UNANSWERED = 48;
/** Uplinks that were held back are made up for at this multiple of the even rate. */
const CATCH_UP = 1.6;
const LOST = { frames: 0.1, acknowledgements: 0.15 };
/** The Network Server answers these at once, which uses their receive window. */
const CONFIRMED_UPLINKS = 0.05;
/** On the hosted stack, the other class C devices wait for their next uplink, which may come after the timeout. */
const PROMPT_ACKS = 0.7;
const ACK_WITHIN_MS = 3000;
const AWAKE_GAP_MS = 1500;
/** The share of confirmed pushes to class C that an uplink crosses, and how long that is on its way. */
const CROSSING = { share: 0.1, ms: 500 };

/** The fleet's uplinks and the senders' commands at an even rate, over a radio that loses some of both. */
class Traffic {
  due = { uplinks: 0, commands: 0 };
  position = 0;
  unanswered = 0;
  /** The devices whose next uplink acknowledges a frame. */
  acknowledging = new Set();

  constructor({ system, records, senders, plan, dice }) {
    Object.assign(this, { system, records, senders, radio: dice('radio') });
    this.order = this.radio.shuffle(system.fleet);
    const ticks = (paceOf) =>
      plan.rounds.reduce((sum, round) => sum + (paceOf(round) * round.seconds * 1000) / TICK_MS, 0);
    this.perTick = {
      uplinks: plan.uplinks / ticks(({ pace = 1 }) => pace),
      commands: plan.commands / ticks(() => 1),
    };
    system.tts.faults.losesFrame = () => this.radio.chance(LOST.frames);
    system.tts.on('reception', ({ downlink }) => this.onReception(records.commandOf(downlink)));
    system.tts.on('push', ({ downlink }) => this.onPush(records.commandOf(downlink)));
  }

  async run({ seconds, pace = 1 }) {
    const { due } = this;
    const perTick = { ...this.perTick, uplinks: this.perTick.uplinks * pace };
    let dueAtMs = Date.now();
    for (let ticks = (seconds * 1000) / TICK_MS; ticks > 0 || due.uplinks > 0; ticks--) {
      if (ticks > 0) {
        due.uplinks += perTick.uplinks;
        due.commands += perTick.commands;
      }
      const room = Math.min(due.uplinks, perTick.uplinks * CATCH_UP, MAX_UNANSWERED - this.unanswered);
      for (let sent = 0; sent < room; sent++) if (this.speak(this.nextSpeaker())) due.uplinks--;
      this.wakeDevices();
      while (due.commands > 0) due.commands -= this.senders.sendSome();
      dueAtMs = Math.max(dueAtMs + TICK_MS, Date.now() - TICK_MS);
      await sleep(Math.max(0, dueAtMs - Date.now()));
    }
  }

  nextSpeaker() {
    for (;;) {
      const device = this.order[this.position++ % this.order.length];
      if (device.speaks && !device.wakesAtMs) return device;
    }
  }

  wakeDevices() {
    for (const device of this.order.filter(({ wakesAtMs }) => wakesAtMs < Date.now())) {
      device.wakesAtMs = Date.now() < device.awakeUntilMs ? Date.now() + AWAKE_GAP_MS : undefined;
      if (device.speaks) this.speak(device);
    }
  }

  /** Tells whether a gateway heard it. */
  speak(device, settings) {
    const { radio } = this;
    device.heldUplink?.();
    const lost = this.acknowledging.delete(device) && radio.chance(LOST.acknowledgements);
    const confirmed = radio.chance(CONFIRMED_UPLINKS);
    const decoded = { reading: this.records.addUplink(device, { lost, confirmed }), celsius: 21.5 };
    this.unanswered++;
    void this.system.tts
      .uplink(device.application, device.id, { decoded, lost, confirmed, ...settings })
      .then(() => this.unanswered--);
    return !lost;
  }

  /** The device speaks just before the frame goes out, and the stack gets that uplink just after. */
  onPush(command) {
    const { device, confirmed } = command;
    const isFree = device.speaks && !device.heldUplink && !this.acknowledging.has(device);
    if (!confirmed || device.class !== 'C' || !isFree || !this.radio.chance(CROSSING.share)) return;
    const [decoded, joins] = [{ celsius: 21.5 }, device.joins.length];
    const arrive = this.system.tts.uplinkLeaves(device.application, device.id, { decoded });
    const timer = setTimeout(() => device.heldUplink(), CROSSING.ms);
    // The device's next uplink does not overtake it, and one from before a join is dropped.
    device.heldUplink = () => {
      clearTimeout(timer);
      device.heldUplink = undefined;
      if (device.joins.length > joins) return;
      command.crossed = true;
      decoded.reading = this.records.addUplink(device, { crossed: true });
      void arrive();
    };
  }

  onReception({ device, confirmed }) {
    if (!confirmed) return;
    this.acknowledging.add(device);
    if (device.class !== 'C' || (device.version === 'hosted' && !this.radio.chance(PROMPT_ACKS))) return;
    const answer = () => device.speaks && this.acknowledging.has(device) && this.speak(device);
    setTimeout(answer, this.radio.next() * ACK_WITHIN_MS).unref();
  }
}

module.exports = { Traffic };
