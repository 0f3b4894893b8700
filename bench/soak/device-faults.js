// Faults that befall single devices. Each waits for its moment, so it may go on after its round.
const { setTimeout: sleep } = require('node:timers/promises');

/** Longer than a receive window stays open, and than TTS waits for the webhook. */
const SILENCE_MS = 6000;
const REJOIN_SPELLS = 5;

const sparesOf = ({ fleet }, name) => fleet.filter(({ spare, application }) => spare && application === name);

/** Two in the short plan, and eight in the full one: well under `sync.maxRemovedPercent`. */
const fewOf = (plan) => Math.max(2, Math.round(plan.devices / 250));

/** Some rejoin at any moment, and some just after a confirmed frame, heard or not. */
async function rejoin({ system: { tts, fleet }, dice, plan, spellMs }) {
  const join = ({ application, id }) => void tts.join(application, id);
  dice
    .shuffle(fleet.filter(({ speaks }) => speaks))
    .slice(0, fewOf(plan))
    .forEach(join);
  const onFrame = ({ application, device, downlink }) => {
    if (downlink.confirmed && dice.chance(0.4)) setImmediate(join, { application, id: device });
  };
  tts.on('transmission', onFrame);
  await sleep(spellMs * REJOIN_SPELLS);
  tts.off('transmission', onFrame);
}

/** Their commands stay in the queue until they expire or, at the doors, until the hub can keep them no longer. */
async function fallSilent({ system, senders, plan }) {
  // The first spare door is the one that is disabled.
  const devices = [sparesOf(system, 'valves'), sparesOf(system, 'doors').slice(1)].flatMap((spares) =>
    spares.slice(0, fewOf(plan) / 2),
  );
  for (const device of devices) device.speaks = false;
  await sleep(SILENCE_MS);
  for (const device of devices) {
    const ttlMs = device.whenHoldEnds && plan.expireAfterSeconds * 1500;
    for (const confirmed of [false, false, true]) senders.send(device, { confirmed, ttlMs });
  }
}

/** Nothing of a deleted device need reach the hub, so the device is deleted only when the connector has all that was on its way. */
async function isTakenUp({ system, records }, device) {
  const uplinks = device.uplinks.filter(({ lost }) => !lost).map(({ number }) => records.uplinks[number]);
  if (uplinks.some(({ messageIds }) => messageIds.length === 0)) return false;
  const rows = await system.storage.commands('open eq true');
  const recorded = new Set(rows.map(({ messageId }) => messageId));
  return device.commands.every(
    ({ message }) => !message || message.outcome || recorded.has(message.messageId),
  );
}

async function deleteDevice(stage, device) {
  device.speaks = false;
  await sleep(SILENCE_MS);
  for (const confirmed of [false, true, false]) stage.senders.send(device, { confirmed });
  // What has not been taken up by then is lost, and the verdict says so.
  const endMs = Date.now() + stage.plan.drainSeconds * 1000;
  do await sleep(3000);
  while (Date.now() < endMs && !(await isTakenUp(stage, device)));
  stage.system.tts.removeDevice(device.application, device.id);
  stage.records.addDeletion(device);
}

/** One command is in TTS's queue, and two wait in the ledger. Those of a polled device all wait in the hub. */
async function replaceDevice({ system, senders, records }, device) {
  device.speaks = false;
  await sleep(SILENCE_MS);
  for (const confirmed of [true, false, false]) senders.send(device, { confirmed });
  await sleep(2000);
  system.tts.removeDevice(device.application, device.id);
  records.addReplacement(device);
  system.add(device);
}

/** Plays `fault` on a few plain class A devices. */
const onAFew = (fault, suits) => (stage) => {
  const { system, dice, plan } = stage;
  const isPlain = (device) =>
    device.speaks && device.class === 'A' && !device.spare && !device.late && !device.hasTwin;
  const devices = dice.shuffle(system.fleet.filter((device) => isPlain(device) && suits(device)));
  return Promise.all(devices.slice(0, fewOf(plan)).map((device) => fault(stage, device)));
};

const DEVICE_FAULTS = {
  'devices rejoin': rejoin,
  'devices fall silent': fallSilent,
  'devices deleted in TTS': onAFew(deleteDevice, ({ listens }) => listens),
  'devices replaced in TTS': onAFew(replaceDevice, () => true),
};

module.exports = { DEVICE_FAULTS, sparesOf };
