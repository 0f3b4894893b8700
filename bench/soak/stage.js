const { setTimeout: sleep } = require('node:timers/promises');
const { DEVICE_FAULTS } = require('./device-faults');
const { disableAndDetach, during, FAULTS, READINGS } = require('./faults');
const { PROCESS_FAULTS } = require('./process-faults');

/** The end of a round is free of faults, so that memory is read with the backlog gone. */
const FAULTY_SHARE = 0.8;
/** So that there is work under way when the app goes down. */
const CALM_BEFORE_DOWN = 0.15;
const MAX_EVENT_DELAY_MS = 4000;

/** Two faults of one service run one after the other, and so do two that end a process. */
const laneOf = (name) =>
  name in PROCESS_FAULTS ? 'process' : (/^(hub|Storage|TTS|DPS|push)/.exec(name)?.[0] ?? name);

/** Plays the faults of each round, in an order that follows from the seed. */
class Stage {
  /** How often each fault has been played. */
  played = {};
  /** The commands whose events TTS drops, up to an acknowledgement or another push. */
  silenced = new Set();
  /** The faults that may go on after their round. */
  lingering = [];

  constructor({ system, records, traffic, senders, plan, dice, say }) {
    Object.assign(this, { system, records, traffic, senders, plan, say });
    this.dice = dice('faults');
    this.eventDice = dice('events');
    this.spellMs = plan.spellSeconds * 1000;
    this.longOutageMs = plan.longOutageSeconds * 1000;
    system.tts.faults.events = (event) => {
      const delays = this.delaysOf(event);
      records.addEvent(event, delays.length === 0);
      return delays;
    };
  }

  /** Throughout the run, events come late, twice, and so out of order. */
  delaysOf({ type, downlink }) {
    const command = this.records.commandOf(downlink);
    if (this.silenced.has(command) && command.pushes.length === 1 && type !== 'downlink_ack') return [];
    const { chance, next } = this.eventDice;
    const delay = () => (chance(0.25) ? next() * MAX_EVENT_DELAY_MS : 0);
    return chance(0.15) ? [delay(), delay()] : [delay()];
  }

  async run({ seconds, faults, first = [], last }) {
    if (faults === 'none') return;
    const rank = (name) => (name === last) - first.includes(name);
    const names = this.dice.shuffle(Object.keys(FAULTS[faults])).sort((a, b) => rank(a) - rank(b));
    if (faults === 'long') return this.playFaults(FAULTS.long, names, seconds * 1000 - this.longOutageMs);
    if (faults === 'down')
      return sleep(seconds * 1000 * CALM_BEFORE_DOWN).then(() => this.playFaults(FAULTS.down, names, 0));
    const forMs = seconds * 1000 * FAULTY_SHARE;
    await Promise.all([
      this.playFaults(FAULTS[faults], names, forMs / names.length),
      this.playReadings(forMs),
    ]);
  }

  /** One starts in each slot, and may outlast it. */
  async playFaults(faults, names, slotMs) {
    const lanes = new Map();
    for (const [index, name] of names.entries()) {
      if (index > 0) await sleep(slotMs);
      const play = async () => {
        this.say(name);
        await faults[name](this);
        this.played[name] = (this.played[name] ?? 0) + 1;
      };
      const played = Promise.resolve(lanes.get(laneOf(name))).then(play);
      // A fault that fails is thrown when it is awaited, once the others have begun.
      played.catch(() => undefined);
      if (name in DEVICE_FAULTS) this.lingering.push(played);
      else lanes.set(laneOf(name), played);
    }
    await Promise.all(lanes.values());
  }

  async playReadings(forMs) {
    const { hub, tts } = this.system;
    for (const [index, reading] of this.dice.shuffle(READINGS).entries()) {
      tts.options.attributesInMessages = index !== 1;
      await Promise.all([during(forMs / READINGS.length, hub.unverified, reading), disableAndDetach(this)]);
    }
  }
}

module.exports = { Stage };
