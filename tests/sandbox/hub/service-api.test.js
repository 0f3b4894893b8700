const { once } = require('node:events');
const { Message } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const { until } = require('../../support/wait');
const { deviceClient, registryClient, serviceClient, startRig, stopRig } = require('./rig');

let hub;

beforeEach(async () => {
  ({ hub } = await startRig());
});
afterEach(stopRig);

describe('the service SDK', () => {
  test('sends a message and reads its feedback', async () => {
    hub.limits.feedbackBatchMs = 1;
    const [service, device] = [serviceClient(), await deviceClient(Amqp)];
    device.on('message', (message) => device.complete(message));
    const message = Object.assign(new Message('open'), { messageId: 'c1', ack: 'full' });
    await service.send('valve', message);
    const { result: receiver } = await service.getFeedbackReceiver();
    const [feedback] = await once(receiver, 'message');
    expect(JSON.parse(feedback.data)).toMatchObject([{ originalMessageId: 'c1', statusCode: 'Success' }]);
    await expect(service.send('nobody', message)).rejects.toMatchObject({ name: 'DeviceNotFoundError' });
    await expect(serviceClient('registryRead').send('valve', message)).rejects.toMatchObject({
      name: 'UnauthorizedError',
    });
  });

  test('calls a method of a device that is online', async () => {
    const invoke = () =>
      serviceClient().invokeDeviceMethod('valve', { methodName: 'open', payload: { s: 5 } });
    await expect(invoke()).rejects.toMatchObject({ responseBody: expect.stringContaining('404103') });
    (await deviceClient(Amqp)).onDeviceMethod('open', (request, response) =>
      response.send(202, request.payload),
    );
    await until(() => hub.links('valve').length === 2);
    expect((await invoke()).result).toEqual({ status: 202, payload: { s: 5 } });
    const unanswered = hub.invokeMethod('valve', 'other', null, { responseTimeoutMs: 20 });
    await expect(unanswered).rejects.toMatchObject({ code: 504101 });
  });

  test('keeps the registry, one by one and in bulk, as far as its policy allows', async () => {
    const registry = registryClient('registryReadWrite');
    await registry.create({ deviceId: 'a' });
    await expect(registry.create({ deviceId: 'a' })).rejects.toMatchObject({
      name: 'DeviceAlreadyExistsError',
    });
    await expect(registry.create({ deviceId: 'a#' })).rejects.toMatchObject({ name: 'ArgumentError' });
    const failure = await registry.addDevices([{ deviceId: 'a' }, { deviceId: 'b' }]).catch((error) => error);
    expect(JSON.parse(failure.responseBody).errors).toMatchObject([
      { deviceId: 'a', errorCode: 'DeviceAlreadyExists' },
    ]);
    await registry.update({ deviceId: 'b', status: 'disabled' });
    await registry.delete('a');
    await expect(registry.get('a')).rejects.toMatchObject({ name: 'DeviceNotFoundError' });
    expect((await registry.getRegistryStatistics()).responseBody).toMatchObject({
      totalDeviceCount: 2,
      disabledDeviceCount: 1,
    });
    await expect(registryClient('registryRead').delete('b')).rejects.toMatchObject({
      name: 'UnauthorizedError',
    });
    const hundred = Array.from({ length: 100 }, (_, index) => ({ deviceId: `d${index}` }));
    hub.limits.registryPerMinute = 50;
    await expect(registry.addDevices(hundred)).rejects.toMatchObject({ name: 'ThrottlingError' });
  });

  test('shares a twin with the device', async () => {
    const twin = await (await deviceClient(Amqp)).getTwin();
    const patches = [];
    twin.on('properties.desired', (patch) => patches.push(patch));
    await until(() => hub.requests.twin === 2);
    const registry = registryClient('service');
    await registry.updateTwin('valve', { properties: { desired: { rate: 5 } } }, '*');
    expect(await until(() => patches.find(({ rate }) => rate))).toEqual({ rate: 5, $version: 2 });
    const report = (patch) => new Promise((resolve) => twin.properties.reported.update(patch, resolve));
    await report({ level: { a: 1, b: 2 } });
    await report({ level: { a: null } });
    expect(await report({ 'a.b': 1 })).toBeInstanceOf(Error);
    expect((await registry.getTwin('valve')).responseBody.properties.reported).toEqual({
      level: { b: 2 },
      $version: 3,
    });
    await expect(registry.updateTwin('valve', { tags: {} }, 'stale')).rejects.toMatchObject({
      name: 'InvalidEtagError',
    });
  });
});

const nested = (depth) => (depth === 0 ? 1 : { a: nested(depth - 1) });

test.each([
  ['key', { $a: 1 }],
  ['deeper', { a: nested(11) }],
  ['4 KB', { a: 'x'.repeat(4097) }],
  ['range', { a: 2 ** 52 }],
  ['too large', Object.fromEntries([...'abcdefgh'].map((key) => [key, 'x'.repeat(4096)]))],
])('a twin patch is refused whole: %s', (reason, patch) => {
  expect(hub.updateDesired('valve', { a: nested(10) })).toBe(2);
  expect(() => hub.updateDesired('valve', { fine: 1, ...patch })).toThrow(reason);
  expect(hub.twin('valve').properties.desired).toEqual({ a: nested(10), $version: 2 });
});
