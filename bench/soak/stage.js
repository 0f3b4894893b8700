const { setTimeout: sleep } = require('node:timers/promises');
const { disableAndDetach, during, FAULTS, READINGS } = require('./faults');

/** The end of a round is free of faults, so that memory is read with the backlog gone. */
const FAULTY_SHARE = 0.8;
const MAX_EVENT_DELAY_MS = 4000;

const SABOTAGES = {
  ledger: (storage) => storage.deleteOpenCommands(),
  'retry-queue': (storage) => storage.clearRetryQueue(),
};

/** Plays the faults of each round, in an order that follows from the seed. */
class Stage {
  /** How often each fault has been played. */
  played = {};
  /** The commands whose events TTS drops, until they are pushed again. */
  silenced = new Set();

  constructor({ system, records, traffic, plan, dice, sabotage, say }) {
    Object.assign(this, { system, records, traffic, sabotage, say });
    this.dice = dice('faults');
    this.eventDice = dice('events');
    this.spellMs = plan.spellSeconds * 1000;
    system.tts.faults.events = (event) => {
      records.onDownlinkEvent(event);
      return this.delaysOf(records.commandOf(event.downlink));
    };
  }

  /** Throughout the run, events come late, twice, and so out of order. */
  delaysOf(command) {
    if (
      this.silenced.has(command) &&
      command.pushes.length === 1 &&
      command.transmissions.length <= 1 &&
      !command.acked
    )
      return [];
    const { chance, next } = this.eventDice;
    const delay = () => (chance(0.25) ? next() * MAX_EVENT_DELAY_MS : 0);
    return chance(0.15) ? [delay(), delay()] : [delay()];
  }

  async run({ seconds, faults, last }) {
    const forMs = seconds * 1000 * FAULTY_SHARE;
    if (faults === 'none') return;
    await Promise.all([
      this.playFaults(FAULTS[faults], forMs, last),
      this.playReadings(forMs),
      this.playSabotage(forMs),
    ]);
  }

  /** One starts in each slot. It may outlast the slot, but two spells of one service take turns. */
  async playFaults(faults, forMs, last) {
    const names = this.dice.shuffle(Object.keys(faults)).sort((a, b) => (a === last) - (b === last));
    const lanes = new Map();
    for (const name of names) {
      const lane = /^(hub|Storage|TTS|DPS|push|kill)/.exec(name)?.[0] ?? name;
      const play = async () => {
        this.say(name);
        await faults[name](this);
        this.played[name] = (this.played[name] ?? 0) + 1;
      };
      const turn = Promise.resolve(lanes.get(lane)).then(play);
      // A fault that fails is thrown below, once the others have begun.
      turn.catch(() => undefined);
      lanes.set(lane, turn);
      await sleep(forMs / names.length);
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

  async playSabotage(forMs) {
    for (const endMs = Date.now() + forMs; this.sabotage && Date.now() < endMs; await sleep(2000))
      await SABOTAGES[this.sabotage](this.system.storage);
  }
}

module.exports = { SABOTAGES, Stage };
