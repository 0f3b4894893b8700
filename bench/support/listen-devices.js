// Listens for messages and method calls as many devices, and tells what that costs this process.
const { setTimeout: sleep } = require('node:timers/promises');
const { Client, getUserAgentString } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const pLimit = require('p-limit');
const { HubLinks } = require('../../dist/shared/systems/azure/amqp');
const { splitHost } = require('../../dist/shared/systems/azure/identity');
const { systemClock } = require('../../dist/shared/helpers/time');
const { answer } = require('./child');

const CONNECTIONS_PER_SECOND = 500;
const STOCK_OPENS_AT_ONCE = 16;

const transports = {
  multiplexed({ deviceIds, hub, amqpPort, key }) {
    const links = new HubLinks({
      clock: systemClock,
      random: Math.random,
      connectionsPerSecond: CONNECTIONS_PER_SECOND,
    });
    const listen = (deviceId) =>
      new Promise((resolve, reject) => {
        const link = links.open({
          identity: async () => ({ hub, amqpPort, deviceId, key }),
          onMessage: ({ lockToken }) => link.settle(lockToken, 'complete'),
          onMethod: async () => ({ status: 200, body: {} }),
          onUp: resolve,
          onDown: reject,
        });
      });
    return Promise.all(deviceIds.map(listen));
  },

  stock({ deviceIds, hub, amqpPort, key }) {
    const { hostname } = splitHost(hub);
    const limit = pLimit(STOCK_OPENS_AT_ONCE);
    const listen = async (deviceId) => {
      const address = `HostName=${hostname};GatewayHostName=${hostname}:${amqpPort}`;
      const client = Client.fromConnectionString(
        `${address};DeviceId=${deviceId};SharedAccessKey=${key}`,
        Amqp,
      );
      await client.open();
      client.on('message', (message) => client.complete(message));
      client.onDeviceMethod('ping', (_request, response) => response.send(200, {}));
    };
    return Promise.all(deviceIds.map((deviceId) => limit(listen, deviceId)));
  },
};

async function usage() {
  global.gc();
  await sleep(1000);
  global.gc();
  const { rss, heapUsed } = process.memoryUsage();
  const sockets = process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;
  return { rss, heapUsed, sockets };
}

const requests = {
  async listen(request) {
    // Otherwise each of the stock SDK's first opens starts a process to learn the system's name.
    await getUserAgentString();
    const before = await usage();
    await transports[request.transport](request);
    return before;
  },
  usage,
};

// The stock SDK gives the hub's IP address as a TLS server name, which Node warns of.
process.noDeprecation = true;
answer((request) => requests[request.type](request));
