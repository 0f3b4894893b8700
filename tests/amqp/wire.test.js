const { Client, Message } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const iothub = require('azure-iothub');
const { parseConnectionString } = require('../../dist/shared/systems/azure/connection-string');
const { HubService } = require('../../dist/shared/systems/azure/hub-service');
const { policyToken } = require('../../dist/shared/systems/azure/identity');
const { sleep, until } = require('../support/wait');
const { MINUTE_MS, allCodes, roundTrip, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

function attachesIn(frames) {
  return frames
    .filter(({ kind }) => kind === 'attach')
    .map(({ fields }) => {
      const [, , role, snd_settle_mode, rcv_settle_mode, source, target] = fields;
      const { 'com.microsoft:client-version': client, ...rest } = fields[13];
      const link = {
        address: (role ? source : target).value[0].value,
        role,
        snd_settle_mode,
        rcv_settle_mode,
      };
      const text = JSON.stringify([link, typeof client, Object.entries(rest).sort()]);
      return text.replace(/[0-9a-f-]{36}/, 'GUID');
    })
    .sort();
}

describe('on the wire', () => {
  test('the links and their properties are those of the stock transport', async () => {
    const { tap, up } = await startRig({ tapped: true });

    const { link, identity } = await up('pump', { twin: true });
    const ours = attachesIn(tap.sent.splice(0));
    await link.close();

    const address = `HostName=127.0.0.1;GatewayHostName=127.0.0.1:${tap.port}`;
    const stock = Client.fromConnectionString(
      `${address};DeviceId=pump;SharedAccessKey=${identity.key}`,
      Amqp,
    );
    try {
      await stock.open();
      stock.on('message', () => undefined);
      stock.onDeviceMethod('reboot', () => undefined);
      await stock.getTwin();
      expect(ours).toHaveLength(7);
      expect(ours).toEqual(attachesIn(tap.sent));
    } finally {
      await stock.close();
    }
  });

  test.each([
    {
      messageId: '0f8fad5b-d9cb-469f-a165-70867728950e',
      properties: { Port: '5' },
      ack: 'negative',
      expiresAtMs: 4e12,
    },
    { messageId: 'plain', properties: {} },
  ])(
    "a back end's links, and the bytes of its message $messageId, are those of the service SDK",
    async (given) => {
      const { hub, tap, clock } = await startRig({ tapped: true });
      hub.devices.add('pump:1');
      const policy = parseConnectionString(hub.connectionString('service'), 'the policy');
      const body = Buffer.from([0xff, 0]);
      const sent = () => {
        const frames = tap.sent.splice(0);
        const { payload } = frames.findLast(({ kind }) => kind === 'transfer');
        return { attaches: attachesIn(frames), message: payload.toString('hex') };
      };
      const service = new HubService(policy, tap.port, undefined, clock);
      await service.send('pump:1', { ...given, body });
      const ours = sent();
      await service.readFeedback(async () => undefined);
      const ourFeedback = sent().attaches;
      await until(() => tap.openSockets() === 0);

      const config = {
        host: `127.0.0.1:${tap.port}`,
        sharedAccessSignature: policyToken(policy, clock.now() + MINUTE_MS),
      };
      const { messageId, ack, expiresAtMs: expiryTimeUtc } = given;
      const message = Object.assign(new Message(body), { messageId, ack, expiryTimeUtc });
      for (const [name, value] of Object.entries(given.properties)) message.properties.add(name, value);
      async function withStock(work) {
        const client = new iothub.Client(new iothub.Amqp(config));
        await work(client).finally(() => client.close());
        return sent();
      }
      expect(ours).toEqual(await withStock((client) => client.send('pump:1', message)));
      expect(ourFeedback).toEqual((await withStock((client) => client.getFeedbackReceiver())).attaches);
    },
  );

  test('the hub is told nothing about a lock that has run out', async () => {
    const { hub, tap, clock, up } = await startRig({ tapped: true, limits: { maxDeliveryCount: 1 } });
    const device = await up('valve');
    const dispositions = () =>
      tap.sent.filter(({ kind, channel }) => kind === 'disposition' && channel !== 0);
    // Delivery ids have a longer encoding from 256 on.
    for (let count = 1; count <= 300; count++) {
      hub.sendToDevice('valve', { body: 'x' });
      await until(() => device.messages.length === count, { everyMs: 0 });
      if (count % 50 === 0) clock.advance(MINUTE_MS);
    }
    expect(await roundTrip(hub, device)).toBe('Success');
    expect(dispositions().map(({ fields: [, firstId] }) => firstId)).toEqual([300]);
  });

  test("nothing follows a session's end, though the hub's detach crosses it", async () => {
    const { hub, tap, up } = await startRig({ tapped: true, unverified: { deviceFailure: 'detach' } });
    const [leaving, staying] = [await up('leaving', { twin: true }), await up('staying')];
    tap.sent.length = 0;
    hub.devices.setEnabled('leaving', false);
    await leaving.link.close();
    expect(await roundTrip(hub, staying)).toBe('Success');
    const { channel } = tap.sent.find(({ kind }) => kind === 'end');
    expect(tap.sent.findLast((frame) => frame.channel === channel).kind).toBe('end');
    expect(staying.codes()).toEqual([]);
  });

  test('the model id reaches the hub', async () => {
    const { hub, up } = await startRig();
    await up('pump', { modelId: 'dtmi:farm:pump;1' });
    expect(hub.devices.get('pump').modelId).toBe('dtmi:farm:pump;1');
  });

  test('devices share connections, and an empty connection closes', async () => {
    const { tap, links, fleet } = await startRig({ tapped: true, devicesPerConnection: 10 });
    const devices = await fleet(25);
    expect(links.counts()).toEqual({ devices: 25, up: 25, connections: 3 });
    expect(tap.sent.filter(({ kind }) => kind === 'begin')).toHaveLength(25 + 3);
    await Promise.all(devices.slice(0, 20).map(({ link }) => link.close()));
    await until(() => tap.openSockets() === 1 && links.counts().connections === 1);
    expect(links.counts()).toEqual({ devices: 5, up: 5, connections: 1 });
    expect(allCodes(devices)).toEqual([]);
  });

  test('close drops every socket without waiting for the hub, and nothing comes back', async () => {
    const { hub, tap, clock, links, fleet, listen } = await startRig({
      tapped: true,
      devicesPerConnection: 2,
    });
    const devices = await fleet(6);
    hub.freezeConnections();
    devices.push(listen('late'));
    const closing = links.close();
    expect(links.counts()).toEqual({ devices: 0, up: 0, connections: 0 });
    await closing;
    clock.advance(120 * MINUTE_MS);
    await until(() => tap.openSockets() === 0);
    expect(links.counts().connections).toBe(0);
    expect(allCodes(devices)).toEqual([]);
    expect(() => listen('later')).toThrow('no link');
  });

  test('a closed connection leaves no timer to keep the process alive', async () => {
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const { hub, links, fleet } = await startRig({ devicesPerConnection: 1 });
    const before = timers();
    await Promise.all((await fleet(5)).map(({ link }) => link.close()));
    await until(() => links.counts().connections + hub.sockets.amqp === 0);
    await until(() => timers() <= before, { timeoutMs: 10_000 });
    expect(timers()).toBeLessThanOrEqual(before);
  });

  test('at most 20 tokens are in flight on a connection', async () => {
    const { hub, tap, up, listen } = await startRig({ tapped: true });
    await up('first');
    const tokens = () => tap.sent.filter(({ kind }) => kind === 'transfer').length - 1;
    tap.cutNextFrame = true;
    for (let index = 0; index < 50; index++) listen(`meter-${index}`);
    await until(() => tokens() >= 20);
    await sleep(200);
    expect(hub.requests.putToken - 1).toBeLessThanOrEqual(20);
    expect(tokens()).toBe(20);
  });
});
