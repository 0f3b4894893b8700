const { setTimeout: sleep } = require('node:timers/promises');
const { DEVICE_FAULTS, sparesOf } = require('./device-faults');
const { APPLICATIONS } = require('./plans');
const { PROCESS_FAULTS, takeAppDown } = require('./process-faults');

// Each fault is an async function of the stage, and resolves when it is over.

/** Sets members of `target` for a while. */
async function during(forMs, target, changes) {
  const before = Object.fromEntries(Object.keys(changes).map((key) => [key, target[key]]));
  Object.assign(target, changes);
  await sleep(forMs);
  Object.assign(target, before);
}

const spell = (service, changes) => (stage) => during(stage.spellMs, stage.system[service].faults, changes);

async function storageOutage({ system, records }, outage, forMs) {
  const record = { fromMs: records.now(), toMs: Infinity };
  records.storageOutages.push(record);
  await during(forMs, system.proxy.faults, { outage });
  record.toMs = records.now();
}

/** New devices speak while DPS is in trouble. */
const newcomersMeet = (changes) => (stage) => {
  const { system } = stage;
  const waiting = system.fleet.filter(({ late, speaks }) => late && !speaks);
  const first = waiting.length === system.fleet.filter(({ late }) => late).length;
  for (const device of waiting.filter((_, index) => !first || index % 2 === 0)) {
    system.add(device);
    stage.traffic.speak(device);
  }
  return spell('dps', changes)(stage);
};

/** Only a device that is polled can move: the two hubs cannot share an AMQP port. */
function moveToOtherHub({ system }) {
  for (const device of sparesOf(system, 'meters')) {
    system.dps.assignTo(device.id, system.otherHub);
    system.hub.devices.remove(device.id);
    device.spare = false;
  }
}

/** The device is silent, since the uplinks of a device that its owner has disabled need not reach the hub. */
async function disableAndDetach({ system, dice, spellMs }) {
  const { hub, fleet } = system;
  const linked = fleet.filter(({ id }) => hub.isListening(id));
  for (const { id } of dice.shuffle(linked).slice(0, 3)) hub.detachDevice(id);
  const [device] = sparesOf(system, 'doors');
  device.speaks = false;
  await sleep(spellMs);
  hub.devices.setEnabled(device.id, false);
  await sleep(spellMs);
  hub.devices.setEnabled(device.id, true);
}

function rotateApiKeys({ system: { tts, vault } }) {
  for (const id of Object.keys(APPLICATIONS)) {
    const old = vault.get(`${id}-api-key`);
    vault.set(`${id}-api-key`, tts.addApiKey(id, ['ALL']));
    tts.removeApiKey(old);
  }
}

function rotatePolicyKey({ system: { hub, vault } }) {
  const connectionString = hub.rotatePolicyKey('iothubowner');
  for (const id of Object.keys(APPLICATIONS)) vault.set(`${id}-hub`, connectionString);
}

async function loseLease({ system, dice, spellMs }) {
  const release = await system.storage.stealLease(dice.pick(['listen-0', 'listen-1']));
  await sleep(Math.max(spellMs, 3000));
  await release();
}

/** Leaves the connector no sign of these pushes but the queue, and none at all of one that is transmitted at once. */
async function losePushAnswersAndEvents(stage) {
  const { tts } = stage.system;
  const silence = ({ downlink }) => {
    if (tts.faults.loseNextPushAnswers > 0) stage.silenced.add(stage.records.commandOf(downlink));
  };
  tts.on('push', silence);
  await spell('tts', { loseNextPushAnswers: 6 })(stage);
  tts.off('push', silence);
}

/** Faults that leave every process, device and key as it was. */
const TEMPORARY = {
  'hub answers 503': spell('hub', { outage: 'error' }),
  'hub resets connections': spell('hub', { outage: 'reset' }),
  'hub throttles': spell('hub', { throttled: true }),
  'hub drops its connections': ({ system }) => system.hub.dropConnections(),
  'lease lost': loseLease,
  'Storage resets connections': (stage) => storageOutage(stage, 'reset', stage.spellMs),
  'TTS answers 503': spell('tts', { outage: 'error' }),
  'TTS loses its Network Server': spell('tts', { networkServerOutage: true }),
  'TTS limits the rate': spell('tts', { rateLimitPerMinute: 30, rateLimitBurst: 1 }),
  'push answers lost': spell('tts', { loseNextPushAnswers: 6 }),
  'push answers and events lost': losePushAnswersAndEvents,
  'TTS list looks empty': ({ system }) => void (system.tts.faults.emptyNextLists = 1),
  'TTS breaks off its stored uplinks': ({ system }) => void (system.tts.faults.breakNextStreams = 1),
  'gateway refuses': spell('tts', { refuseNextTransmissions: 3 }),
  'no sent events': (stage) => during(stage.spellMs / 3, stage.system.tts.faults, { noSentEvents: true }),
};

const ALL = {
  ...TEMPORARY,
  ...PROCESS_FAULTS,
  ...DEVICE_FAULTS,
  'hub hangs': spell('hub', { outage: 'hang' }),
  'Storage hangs': (stage) => storageOutage(stage, 'hang', stage.spellMs),
  'TTS hangs': spell('tts', { outage: 'hang' }),
  'DPS answers 503': newcomersMeet({ outage: 'error' }),
  'DPS throttles': newcomersMeet({ throttled: true }),
  'API keys rotated': rotateApiKeys,
  'hub policy key rotated': rotatePolicyKey,
  'group key rotated': ({ system }) => system.vault.set('pumps-group-key', system.dps.rotateGroupKey()),
  'devices moved to another hub': moveToOtherHub,
  'HTTPS sends disturb AMQP': (stage) =>
    during(stage.spellMs, stage.system.hub.unverified, { httpsSendDisturbsAmqp: true }),
  'half-open sockets': ({ system }) => system.hub.freezeConnections(),
};

/** Each outlasts a lease, and in the full plan a lock. The second begins before the first has ended. */
const LONG = {
  'hub down for long': ({ system, longOutageMs }) =>
    during(longOutageMs, system.hub.faults, { outage: 'reset' }),
  'Storage down for long': (stage) => storageOutage(stage, 'reset', stage.longOutageMs),
};

const DOWN = { 'the whole app down': takeAppDown };

/** With the defaults and `HTTPS sends disturb AMQP`, these give each value of what Azure leaves open but `httpsLockWorksElsewhere`. */
const READINGS = [
  {},
  {
    requeueOnLinkLoss: 'afterLock',
    deliveryCountStaysZero: true,
    deviceFailure: 'end',
    unknownDevice: 404,
    lateSettle: 'detach',
  },
  {
    lockTokenOnRedelivery: 'same',
    deviceFailure: 'close',
    disabledDevice: 401,
    lateSettle: 'honoured',
    amqpLockTokenWorksOverHttps: true,
    expiresWhileLocked: false,
  },
];

const FAULTS = { all: ALL, temporary: TEMPORARY, long: LONG, down: DOWN };
const FAULT_NAMES = Object.keys({ ...ALL, ...LONG, ...DOWN });

module.exports = { FAULT_NAMES, FAULTS, READINGS, disableAndDetach, during };
