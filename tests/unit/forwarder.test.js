const { Forwarder } = require('../../dist/shared/features/uplink/forwarder');
const { Deadline } = require('../../dist/shared/helpers/deadline');
const { bodyTextOf } = require('../../dist/shared/systems/azure/telemetry');

test('a message that fails after it was serialised is queued with its body once', async () => {
  const messageOf = (messageId) => ({ messageId, properties: { port: '2' }, body: { level: 7 } });
  const queued = [];
  const destination = {
    async send(_application, _device, telemetry) {
      bodyTextOf(telemetry);
      if (telemetry.messageId === 'second') throw new Error('The hub is away.');
    },
  };
  const forwarder = new Forwarder({
    destinationOf: () => destination,
    jobs: { enqueue: async (job) => queued.push(job) },
    clock: { now: () => 0 },
  });
  const device = { application: 'farm', device: 'soil-1' };
  await forwarder.sendAll({}, device, [messageOf('first'), messageOf('second')], new Deadline(0));
  expect(queued.map(({ text }) => JSON.parse(text))).toEqual([messageOf('second')]);
});
