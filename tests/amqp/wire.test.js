const { Client } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const { sleep, until } = require('../support/wait');
const { MINUTE_MS, allCodes, startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

describe('on the wire', () => {
  test('the links and their properties are those of the stock transport', async () => {
    const { tap, up } = await startRig({ tapped: true });
    const attaches = () =>
      tap.sent
        .splice(0)
        .filter(({ kind }) => kind === 'attach')
        .map(({ performative: { role, source, target, snd_settle_mode, rcv_settle_mode, properties } }) => {
          const { 'com.microsoft:client-version': client, ...rest } = properties;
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

    const { link, identity } = await up('pump', { twin: true });
    const ours = attaches();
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
      expect(ours).toEqual(attaches());
    } finally {
      await stock.close();
    }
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
