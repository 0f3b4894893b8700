const { earliestEventPosition } = require('@azure/event-hubs');
const { once } = require('node:events');
const rhea = require('rhea');
const { sharedAccessSignature } = require('../../../dist/shared/systems/azure/identity');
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

  test('takes what the .NET client sends', async () => {
    await call('POST', EVENTS, { body: '{"t":21}' });
    const [, port, keyName, key] = /:(\d+)\/;SharedAccessKeyName=(\w+);SharedAccessKey=([^;]+)/.exec(
      hub.eventHubsConnectionString,
    );
    const token = sharedAccessSignature(
      `amqps://localhost/${hub.name}`,
      { key, keyName },
      Date.now() + 60_000,
    );
    const mechanisms = rhea.sasl.client_mechanisms();
    mechanisms.enable_anonymous('');
    const sasl_mechanisms = { MSSBCBS: mechanisms.ANONYMOUS };
    const connection = rhea
      .create_container()
      .connect({ transport: 'tls', host: 'localhost', port, sasl_mechanisms, reconnect: false });
    const ask = async (address, application_properties, body) => {
      const receiver = connection.open_receiver(address);
      await once(receiver, 'receiver_open');
      const sender = connection.open_sender(address);
      await once(sender, 'sendable');
      sender.send({ application_properties, body, message_id: 'm', reply_to: receiver.name });
      return (await once(receiver, 'message'))[0].message;
    };
    try {
      await ask(
        '$cbs',
        {
          operation: 'put-token',
          type: 'servicebus.windows.net:sastoken',
          name: `amqps://localhost/${hub.name}`,
        },
        token,
      );
      const chunks = [];
      connection.socket.on('data', (chunk) => chunks.push(chunk));
      const { body } = await ask('$management', {
        name: hub.name,
        type: 'com.microsoft:eventhub',
        security_token: token,
      });
      // An AMQP array begins with one of these two bytes, and a list with neither.
      expect(Buffer.concat(chunks).toString('latin1')).toMatch(/partition_ids[\xe0\xf0]/);
      const id = body.partition_ids.find((each) => hub.log.partitions[each].events.length > 0);
      for (const [position, first] of [
        ['offset > -1', 0],
        ['sequence-number >= :1', 1],
      ]) {
        const filter = {
          'apache.org:selector-filter:string': rhea.types.wrap_described(
            `amqp.annotation.x-opt-${position}`,
            0x137_0000_000a,
          ),
        };
        const address = `/${hub.name}/ConsumerGroups/$Default/Partitions/${id}`;
        const [{ message }] = await once(
          connection.open_receiver({ source: { address, filter } }),
          'message',
        );
        expect(message.message_annotations['x-opt-sequence-number']).toBe(first);
      }
    } finally {
      connection.close();
    }
  });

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
