const MINUTE_MS = 60_000;

/** Each farm is an application with the device `soil-1`, a connector, and ways to send uplinks. */
function farmsIn(newWorld) {
  return async (settings = {}, options = {}) => {
    const world = await newWorld(options);
    world.addApplication('farm', settings);
    world.tts.addDevice('farm', 'soil-1');
    const connector = await world.instance();
    const speak = async (decoded = {}, device = 'soil-1') =>
      (await world.tts.uplink('farm', device, { decoded })).status;
    const drainTo = (count) => world.drainUntil(connector, () => world.readings().length >= count);
    /** Loading the SDKs can take a busy machine past the first deadline. */
    const warmUp = () =>
      world.provision(connector, 'farm', 'warm-up').then(() => (world.hub.telemetry.length = 0));
    return { world, connector, speak, drainTo, warmUp };
  };
}

const uplinkOf = (application, device, decoded_payload = {}) => ({
  end_device_ids: { device_id: device, application_ids: { application_id: application } },
  uplink_message: { f_port: 1, frm_payload: 'AQ==', decoded_payload },
});

async function deadLetterOf(world, connector) {
  return world.drainUntil(connector, async () => (await connector.deadLetters.list().next()).value);
}

module.exports = { MINUTE_MS, deadLetterOf, farmsIn, uplinkOf };
