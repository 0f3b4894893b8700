// The simulated hub of the listening benchmark, with no throttle.
const { randomBytes } = require('node:crypto');
const { startHub, UNTHROTTLED } = require('../../dist/sandbox/hub');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { answer } = require('./child');

let hub;

const requests = {
  async start({ deviceIds }) {
    hub = await startHub({ tls: await loopbackTls(), limits: UNTHROTTLED });
    const key = randomBytes(32).toString('base64');
    for (const id of deviceIds) hub.devices.add(id, key);
    return { hub: hub.host, amqpPort: hub.amqpPort, key };
  },

  /** Sends each device a message, and counts those completed within a minute. */
  send: ({ deviceIds }) =>
    new Promise((resolve) => {
      let completed = 0;
      setTimeout(() => resolve({ completed }), 60_000);
      hub.on('outcome', ({ outcome }) => {
        if (outcome === 'Success' && ++completed === deviceIds.length) resolve({ completed });
      });
      for (const id of deviceIds) hub.sendToDevice(id, { body: 'AQ==' });
    }),
};

answer((request) => requests[request.type](request));
