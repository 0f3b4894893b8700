const MINUTE_MS = 60_000;
const OFF = { attributes: { azureintegration: 'false' } };
const names = (count, prefix = 'dev') =>
  Array.from({ length: count }, (_, index) => `${prefix}-${1000 + index}`);

/** Each farm is an application, its devices (a list, or settings by id), and ways to sync and look at them. */
function farmsIn(newWorld) {
  return async (settings = {}, devices = [], options = {}) => {
    const world = await newWorld(options);
    world.add = (id, { dps, ...rest } = {}, members = []) => {
      const paced = rest.destination ? {} : { dps: { registrationsPerMinute: 60_000, ...dps } };
      const application = world.addApplication(id, { ...rest, ...paced });
      const entries = Array.isArray(members) ? members.map((name) => [name]) : Object.entries(members);
      for (const [device, facts] of entries) world.tts.addDevice(id, device, facts);
      return application;
    };
    world.farm = world.add('farm', settings, devices);
    world.restart = async () => (world.connector = await world.instance());
    world.syncAll = async ({ forMs = 60 * MINUTE_MS, ...rest } = {}) => {
      const connector = world.connector ?? (await world.restart());
      return (await connector.sync()).run({
        untilMs: world.clock.now() + forMs,
        log: connector.log,
        ...rest,
      });
    };
    world.sync = async (how) => (await world.syncAll(how))[0];
    world.inHub = () =>
      world.hub.devices
        .all()
        .map(({ id }) => id)
        .sort();
    world.azureCalls = () => ({ dps: { ...world.dps.requests }, hub: { ...world.hub.requests } });
    world.serves = async (device) => {
      const before = world.readings(device).length;
      const { status } = await world.tts.uplink('farm', device);
      if (status === 202)
        await world.drainUntil(world.connector, () => world.readings(device).length > before);
      return world.readings(device).length > before;
    };
    return world;
  };
}

/** Lets the world's time pass quickly until `work` is done. */
async function hurry(world, work, stepMs = 2000) {
  const timer = setInterval(() => world.clock.advance(stepMs), 20);
  return work.finally(() => clearInterval(timer));
}

const problems = (report) => report.problems.map(({ device, code }) => [device, code]);

module.exports = { MINUTE_MS, OFF, farmsIn, hurry, names, problems };
