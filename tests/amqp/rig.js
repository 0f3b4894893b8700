const { FastClock } = require('../../dist/sandbox/clock');
const { startHub, UNTHROTTLED } = require('../../dist/sandbox/hub');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { HubLinks } = require('../../dist/shared/systems/azure/amqp');
const { until } = require('../support/wait');
const { startTap } = require('./tap');

const MINUTE_MS = 60_000;
/** The frames by which a hub can signal one device's failure. */
const FRAMES = ['detach', 'end', 'close'];

const running = [];

function seededRandom(seed = 1) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

/** Stands still until it is moved. */
class ManualClock {
  nowMs = Date.now();
  alarms = new Set();

  now() {
    return this.nowMs;
  }

  after(delayMs, action) {
    const alarm = { atMs: this.nowMs + delayMs, action };
    this.alarms.add(alarm);
    return () => this.alarms.delete(alarm);
  }

  advance(jumpMs) {
    this.nowMs += jumpMs;
    for (const alarm of [...this.alarms])
      if (alarm.atMs <= this.nowMs && this.alarms.delete(alarm)) alarm.action();
  }
}

/** A simulated hub and our links on one clock. With `tapped`, the links go through a tap. */
async function startRig({ unverified, limits, tier, tapped, clock = new FastClock(), ...options } = {}) {
  const tls = await loopbackTls();
  const hub = await startHub({ tls, clock, tier, unverified, limits: { ...UNTHROTTLED, ...limits } });
  const tap = tapped && (await startTap(tls, hub.amqpPort));
  running.push(
    () => hub.stop(),
    () => tap?.stop(),
  );
  const handlerErrors = [];

  function newLinks() {
    const onHandlerError = (error) => handlerErrors.push(error);
    const links = new HubLinks({
      clock,
      random: seededRandom(),
      connectionsPerSecond: 5000,
      onHandlerError,
      ...options,
    });
    running.push(() => links.close());
    return links;
  }
  const links = newLinks();

  /** Registers a device and opens its link. The result records all that the link reports. */
  function listen(deviceId, { on = links, twin, modelId, ...handlers } = {}) {
    const { key } = hub.devices.add(deviceId);
    const identity = { hub: hub.host, amqpPort: tap?.port ?? hub.amqpPort, deviceId, key, modelId };
    const device = { identity, messages: [], downs: [], ups: 0, twins: [], patches: [] };
    device.codes = () => device.downs.map((error) => error.code);
    device.link = on.open({
      identity: async () => ({ ...identity }),
      onMessage: async (message) => void device.messages.push(message),
      onMethod: async (name, payload) => ({ status: 200, body: { name, text: payload.toString() } }),
      onUp: () => device.ups++,
      onDown: (error) => device.downs.push(error),
      twin:
        twin === true
          ? { onTwin: (each) => device.twins.push(each), onDesired: (each) => device.patches.push(each) }
          : twin,
      ...handlers,
    });
    return device;
  }

  const allUp = (devices) => until(() => devices.every((device) => device.link.up));

  return {
    hub,
    tap,
    clock,
    links,
    handlerErrors,
    newLinks,
    listen,
    allUp,
    async up(deviceId, handlers) {
      const device = listen(deviceId, handlers);
      await allUp([device]);
      return device;
    },
    async fleet(size) {
      const devices = Array.from({ length: size }, (_, index) => listen(`meter-${index}`));
      await allUp(devices);
      return devices;
    },
    /** Like `until`, with the clock jumping between checks. */
    hurry: (check, jumpMs = 1000) => until(() => check() || clock.advance(jumpMs)),
  };
}

async function stopRigs() {
  for (const stop of running.splice(0).reverse()) await stop();
}

const received = (device, count) =>
  until(() => device.messages.length >= count && device.messages[count - 1]);
const allCodes = (devices) => [...new Set(devices.flatMap((device) => device.codes()))];

/** Shows that a link works, not just that it says so. */
async function roundTrip(hub, device) {
  const count = device.messages.length;
  const sent = hub.sendToDevice(device.identity.deviceId, { body: 'ping' });
  await device.link.settle((await received(device, count + 1)).lockToken, 'complete');
  return until(() => sent.outcome);
}

module.exports = {
  FRAMES,
  ManualClock,
  MINUTE_MS,
  allCodes,
  received,
  roundTrip,
  seededRandom,
  startRig,
  stopRigs,
};
