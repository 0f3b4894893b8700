// A command reaches the registration that it was sent to, and no other.
const { until } = require('../../support/wait');
const { farm, MINUTE_MS, newWorld } = require('./farm');

const [OLD, NEW] = ['02ab0000000000a1', '02ab0000000000b2'];
const VALVE = { application: 'farm', device: 'valve' };

const sendTo = ({ hub }, id, name, properties) =>
  hub.sendToDevice(id, {
    messageId: name,
    body: btoa(name),
    properties: { Port: '5', Encoding: 'base64', ...properties },
  });

/** Each outcome, with the hub device that it came from. */
const told = ({ hub }) =>
  hub.telemetry
    .filter(({ properties }) => properties.status)
    .map(({ deviceId, body }) => ({ deviceId, ...JSON.parse(body).commandStatus }))
    .map(({ deviceId, messageId, status, code }) => `${messageId} ${status} ${code} as ${deviceId}`)
    .sort();

function replace({ tts, clock }) {
  tts.removeDevice('farm', 'valve');
  clock.advance(MINUTE_MS);
  tts.addDevice('farm', 'valve', { devEui: NEW });
}

describe('when a device is deleted and its id is used again', () => {
  test('what waited in TTS, the ledger or the hub does not reach the successor, and what is sent now does', async () => {
    const { world, order, pushed, speak, liveUntil, received } = await farm('poll');
    order('queued', { Confirmed: 'true', Repeatable: 'true' });
    order('in the ledger');
    await pushed(1);
    order('in the hub');
    replace(world);
    order('new');
    await liveUntil(async () => (await speak(), world.outcomes().length === 4), 2 * MINUTE_MS);
    expect(received()).toEqual(['new']);
    expect(told(world)).toEqual([
      'in the hub failed device_replaced as valve',
      'in the ledger failed device_replaced as valve',
      'new sent null as valve',
      'queued unknown device_replaced as valve',
    ]);
  });

  test('nor does a writable property that was set while no listener ran', async () => {
    const twin = { enabled: true, minReportSeconds: 0, properties: { level: { port: 3 } } };
    const { world, listener, pushed } = await farm('listen', {}, { top: { twin } });
    const acknowledgement = () => world.hub.twin('valve').properties.reported.level;
    world.hub.updateDesired('valve', { level: 1 });
    await pushed(1);
    await listener.stop();
    world.hub.updateDesired('valve', { level: 2 });
    replace(world);
    await world.listener();
    await until(() => acknowledgement()?.ac === 500);
    expect([acknowledgement().value, world.tts.pushes.length]).toEqual([2, 1]);
    world.hub.updateDesired('valve', { level: 2 });
    await pushed(2);
  });

  test("with {devEui}, the old identity's commands are refused and answered there, also by way of the retry queue", async () => {
    const world = await newWorld();
    world.addApplication('farm', { destination: 'hub', deviceId: '{devEui}' });
    const connector = await world.instance();
    await world.provision(connector, 'farm', 'valve', { devEui: OLD });
    await world.listener();
    await until(() => world.hub.isListening(OLD));
    sendTo(world, OLD, 'first', { Confirmed: 'true' });
    await until(() => world.tts.pushes.length === 1);
    replace(world);
    // The listener does not know yet.
    const late = sendTo(world, OLD, 'late');
    await until(() => late.outcome);
    await world.tts.uplink('farm', 'valve');
    await world.drainUntil(connector, () => world.readings(NEW).length === 1);
    world.hub.faults.outage = 'error';
    world.clock.advance(7 * MINUTE_MS);
    await until(
      async () => (await connector.commands.process(VALVE), (await connector.jobs.queue.length()) === 2),
    );
    world.hub.faults.outage = false;
    await world.drainUntil(connector, () => (world.clock.advance(1000), world.outcomes().length >= 2));
    expect(told(world)).toEqual([
      `first unknown device_replaced as ${OLD}`,
      `late failed device_replaced as ${OLD}`,
    ]);
    expect(world.tts.pushes).toHaveLength(1);
  });
});

describe('with two applications that have a device of one id', () => {
  async function northAndSouth() {
    const world = await newWorld();
    for (const id of ['north', 'south'])
      world.addApplication(id, { destination: 'hub', commands: { mode: 'poll', minPollSeconds: 0 } });
    const connector = await world.instance();
    await world.provision(connector, 'north', 'meter-1');
    world.tts.addDevice('south', 'meter-1');
    return { world, connector };
  }

  test("send refuses a device that is another's, unknown or not served, and says why", async () => {
    const { world, connector } = await northAndSouth();
    await world.provision(connector, 'north', 'meter-2');
    world.tts.addDevice('south', 'idle', { attributes: { azureintegration: 'false' } });
    await connector.maintain(connector.log);
    const send = (device) => world.cli(['send', device, 'AQ==', '--port', '1', '--application', 'south']);
    expect(await Promise.all(['meter-1', 'meter-2', 'idle'].map(send))).toMatchObject([
      { code: 1, stderr: expect.stringMatching(/south\/meter-1 and north\/meter-1 would both be/) },
      { code: 1, stderr: expect.stringMatching(/"meter-2" in south: the connector knows no such device/) },
      { code: 1, stderr: expect.stringMatching(/switched off/) },
    ]);
    for (const device of ['meter-1', 'meter-2'])
      await connector.poller.poll({ application: 'north', device });
    expect(world.tts.pushes).toEqual([]);
  });

  test('a message that waited in the hub does not reach the device that takes the identity over', async () => {
    const { world, connector } = await northAndSouth();
    world.clock.advance(1000);
    sendTo(world, 'meter-1', 'for north');
    world.tts.removeDevice('north', 'meter-1');
    world.clock.advance(1000);
    await world.tts.uplink('south', 'meter-1');
    await world.drainUntil(connector, () => world.outcomes().length > 0);
    expect([told(world), world.tts.pushes]).toEqual([['for north failed device_replaced as meter-1'], []]);
  });
});
