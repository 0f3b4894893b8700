const rhea = require('rhea');
const { until } = require('../support/wait');
const { startRig, stopRigs } = require('./rig');

afterEach(stopRigs);

describe('methods and twins', () => {
  test('any name reaches the handler, call after call', async () => {
    const { hub, up } = await startRig();
    await up('valve');
    for (let round = 0; round < 5; round++) {
      for (const name of ['open', '__proto__', 'pump*start']) {
        const answer = await hub.invokeMethod('valve', name, { round });
        expect(answer).toEqual({ status: 200, payload: { name, text: `{"round":${round}}` } });
      }
    }
  });

  test('a body that is empty or not JSON reaches the handler as it is', async () => {
    const { hub, up } = await startRig();
    const payloads = [];
    await up('valve', {
      onMethod: async (_name, payload) => ({ status: 200, body: { nth: payloads.push(payload) } }),
    });
    const bodies = [Buffer.alloc(0), Buffer.from('{not json'), Buffer.from([0xff, 0])];
    // The hub's own calls are always JSON.
    const outlet = hub.gateway.presence.outlet('valve', 'methods/devicebound');
    for (const body of [undefined, ...bodies.map(rhea.message.data_section)]) {
      outlet.push({ body, correlation_id: 'call', application_properties: { 'IoThub-methodname': 'open' } });
    }
    await until(() => payloads.length === 4);
    expect(payloads).toEqual([Buffer.alloc(0), ...bodies]);
  });

  test('handlers that throw are contained', async () => {
    const { hub, up, hurry, handlerErrors } = await startRig();
    const throws = (name) => () => {
      throw new Error(name);
    };
    const names = ['onUp', 'onDown', 'onMessage', 'onMethod'];
    const handlers = Object.fromEntries(names.map((name) => [name, throws(name)]));
    const twin = { onTwin: throws('onTwin'), onDesired: async () => throws('onDesired')() };
    const { link } = await up('valve', { ...handlers, twin });
    const sent = [1, 2].map(() => hub.sendToDevice('valve', { body: 'x' }));
    hub.updateDesired('valve', { level: 1 });
    expect((await hub.invokeMethod('valve', 'open')).status).toBe(500);
    await until(() => sent[1].deliveries === 1);
    hub.dropConnections();
    await until(() => !link.up);
    await hurry(() => link.up);
    expect(new Set(handlerErrors.map(({ message }) => message))).toEqual(
      new Set([...names, 'onTwin', 'onDesired']),
    );
  });

  test('the twin is read at each attach, patched and followed', async () => {
    const { hub, up, hurry } = await startRig();
    hub.devices.add('valve');
    hub.updateDesired('valve', { level: 1 });
    const device = await up('valve', { twin: true });
    expect(device.twins).toEqual([{ desired: { level: 1, $version: 2 }, reported: { $version: 1 } }]);

    hub.emit('desired', 'valve', { level: 1, $version: 2 });
    hub.updateDesired('valve', { level: null });
    await device.link.report({ update: 'yes' });
    expect(device.patches).toEqual([{ level: null, $version: 3 }]);
    await expect(device.link.report({ 'a.b': 1 })).rejects.toMatchObject({
      code: 'hub_refused',
      retryable: false,
    });

    hub.dropConnections();
    await until(() => !device.link.up);
    await expect(device.link.report({})).rejects.toMatchObject({ code: 'link_down', retryable: true });
    await hurry(() => device.twins.length === 2);
    expect(device.twins[1].reported).toEqual({ update: 'yes', $version: 2 });
  });

  test('without twin handlers the twin is left alone', async () => {
    const { hub, up } = await startRig();
    const { link } = await up('valve');
    await expect(link.report({})).rejects.toMatchObject({ code: 'twin_off' });
    expect(hub.requests.twin).toBe(0);
  });
});
