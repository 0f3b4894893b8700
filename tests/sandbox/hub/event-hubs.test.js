const { earliestEventPosition } = require('@azure/event-hubs');
const { until } = require('../../support/wait');
const { EVENTS, call, consumer, startRig, stopRig } = require('./rig');

let hub;

beforeEach(async () => {
  ({ hub } = await startRig());
});
afterEach(stopRig);

describe('the Event Hubs endpoint', () => {
  function read(client, partitionId, startPosition) {
    const [events, errors] = [[], []];
    const handlers = {
      processEvents: async (batch) => events.push(...batch),
      processError: async (error) => errors.push(error),
    };
    client.subscribe(partitionId, handlers, { startPosition, maxWaitTimeInSeconds: 1 });
    return { events, errors };
  }

  test('gives life cycle, telemetry and twin events in order, and resumes from an offset', async () => {
    await call('POST', EVENTS, { body: '{"t":21}', headers: { 'iothub-app-Port': '2' } });
    const client = consumer();
    const partitions = await Promise.all(
      (await client.getPartitionIds()).map((id) => client.getPartitionProperties(id)),
    );
    const { partitionId } = partitions.find(({ isEmpty }) => !isEmpty);
    const { events } = read(client, partitionId, earliestEventPosition);
    await until(() => events.length === 2);
    hub.updateDesired('valve', { rate: 5 });
    await until(() => events.length === 3);
    const from = (source) => ({ 'iothub-message-source': source, 'iothub-connection-device-id': 'valve' });
    expect(events).toMatchObject([
      { systemProperties: from('deviceLifecycleEvents'), properties: { opType: 'createDeviceIdentity' } },
      { systemProperties: from('Telemetry'), properties: { Port: '2' }, body: { t: 21 }, sequenceNumber: 1 },
      {
        systemProperties: from('twinChangeEvents'),
        body: { properties: { desired: { rate: 5, $version: 2 } } },
      },
    ]);
    const resumed = read(consumer(), partitionId, { offset: events[1].offset });
    expect((await until(() => resumed.events[0])).sequenceNumber).toBe(2);
  });

  test('refuses an unknown consumer group and an old key', async () => {
    const { errors } = read(consumer('unknown'), '0', earliestEventPosition);
    expect((await until(() => errors[0])).code).toBe('MessagingEntityNotFoundError');
    const old = hub.eventHubsConnectionString;
    hub.rotatePolicyKey('service');
    await expect(consumer('$Default', old).getPartitionIds()).rejects.toThrow('Unauthorized');
  });
});
