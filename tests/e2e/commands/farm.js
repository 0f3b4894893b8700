const { sleep, until } = require('../../support/wait');
const { useWorlds } = require('../../support/world');

const newWorld = useWorlds();
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const METHODS = { open: { port: 7, confirmed: true }, ping: { port: 9 }, setLevel: { port: 8 } };

/** The webhook and the listener are separate instances, as on Flex Consumption. */
async function farm(mode, commands = {}, { device, inTts = { formatter: 'json' }, top } = {}) {
  const world = await newWorld();
  Object.assign(world.config, top);
  world.addApplication('farm', {
    inTts,
    commands: { mode, minPollSeconds: 0, methods: METHODS, ...commands },
  });
  // A key that may not read the registry serves only the devices that another key has had confirmed.
  const key = world.vault.get('farm-api-key');
  if (inTts.rights) world.vault.set('farm-api-key', world.tts.addApiKey('farm', ['ALL']));
  const first = await world.instance();
  await world.provision(first, 'farm', 'valve', device);
  world.vault.set('farm-api-key', key);
  const connector = inTts.rights ? await world.instance() : first;
  const listener = mode === 'listen' ? await world.listener() : undefined;
  if (listener) await until(() => world.hub.isListening('valve'));
  const speak = async (settings) => {
    await world.tts.uplink('farm', 'valve', settings);
    await world.tts.idle();
  };
  const send = (properties, body = 'AQ==', more = {}) =>
    world.hub.sendToDevice('valve', { body, properties: { Port: '5', ...properties }, ...more });
  const settled = (check) => world.drainUntil(connector, check);
  /** Without an uplink, which would also send what is queued. */
  const fetch = () =>
    mode === 'poll' ? connector.poller.poll({ application: 'farm', device: 'valve' }) : undefined;
  const pushed = async (count) => {
    await fetch();
    await until(() => world.tts.pushes.length >= count);
    await world.tts.idle();
  };
  const outcomes = async (count) => {
    await settled(() => world.outcomes().length >= count);
    return world.outcomes();
  };
  /** Moves the clock on until `check` holds, with a sweep at each step, as the timer would run one. */
  const liveUntil = (check, stepMs = 20_000) =>
    until(async () => {
      if (await check()) return true;
      world.clock.advance(stepMs);
      await connector.commands.sweep(Infinity);
      await sleep(100);
    });
  /** Someone else's downlink. */
  const pushByHand = async (frm_payload) =>
    connector.networkServerOf(connector.config.applications.get('farm')).downlinks.push('valve', 'push', {
      f_port: 1,
      frm_payload,
    });
  /** What the device has received, as text. */
  const received = () => world.tts.receptions.map(({ downlink }) => atob(downlink.frm_payload ?? ''));
  /** A command whose payload and message id are its name. */
  const order = (name, properties, more) =>
    send({ Encoding: 'base64', ...properties }, btoa(name), { messageId: name, ...more });
  /** The latest outcome of each command, once there are `count`. */
  const ends = async (count) =>
    Object.fromEntries((await outcomes(count)).map((outcome) => [outcome.messageId, outcome]));
  const rows = async () =>
    (await connector.ledger.ofDevice({ application: 'farm', device: 'valve' }, 100)).map(
      ({ value }) => value,
    );
  const rowOf = async (name) => (await rows()).find(({ messageId }) => messageId === name);
  /** The device speaks until it has received `count` downlinks. */
  const speakUntil = (count) => until(async () => (await speak(), received().length >= count));
  return {
    speakUntil,
    pushByHand,
    received,
    order,
    ends,
    rowOf,
    world,
    connector,
    listener,
    speak,
    send,
    settled,
    fetch,
    pushed,
    outcomes,
    liveUntil,
  };
}

/** The faults begin between the read that comes before a push, and the push. */
function afterNextRead({ tts }, faults) {
  tts.faults.beforeAnswer = (name) =>
    name === 'getRadioState' && Object.assign(tts.faults, faults, { beforeAnswer: undefined });
}

module.exports = { afterNextRead, farm, HOUR_MS, MINUTE_MS, newWorld };
