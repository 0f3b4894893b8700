const https = require('node:https');
const { once } = require('node:events');
const { EventHubConsumerClient } = require('@azure/event-hubs');
const { NoRetry, SharedAccessSignature } = require('azure-iot-common');
const { Client } = require('azure-iot-device');
const { Amqp } = require('azure-iot-device-amqp');
const { Http } = require('azure-iot-device-http');
const iothub = require('azure-iothub');
const rhea = require('rhea');
const { FastClock } = require('../../../dist/sandbox/clock');
const { startHub } = require('../../../dist/sandbox/hub');
const { loopbackTls } = require('../../../dist/sandbox/tls');

const EVENTS = '/devices/valve/messages/events';
const INBOX = '/devices/valve/messages/devicebound';

const cleanUps = [];
let tls, hub, clock, agent;

/** The SDKs' HTTP clients know only port 443. */
class HubAgent extends https.Agent {
  createConnection(options, done) {
    const [host, port] = hub.host.split(':');
    return super.createConnection({ ...options, host, port, servername: undefined }, done);
  }
}

/** Starts a hub with the device `valve`, in place of any earlier one. All the clients below talk to it. */
async function startRig(options) {
  await stopRig();
  tls ??= await loopbackTls();
  clock = new FastClock();
  agent = new HubAgent({ keepAlive: true });
  hub = await startHub({ tls, clock, ...options });
  hub.devices.add('valve');
  return { hub, clock };
}

async function stopRig() {
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
  agent?.destroy();
  await hub?.stop();
}

const policyKey = (policy) => /SharedAccessKey=(.*)/.exec(hub.connectionString(policy))[1];

function token({ id = 'valve', resource = `127.0.0.1/devices/${id}`, policy, key, seconds = 3600 } = {}) {
  key ??= policy ? policyKey(policy) : hub.devices.get(id).key;
  const expiry = Math.floor(clock.now() / 1000) + seconds;
  return SharedAccessSignature.create(encodeURIComponent(resource), policy, key, expiry).toString();
}

const serviceToken = (policy = 'service') => token({ resource: '127.0.0.1', policy });

async function call(method, path, { authorization = token(), headers, body } = {}) {
  const url = `https://${hub.host}${path}${path.includes('?') ? '&' : '?'}api-version=2021-04-12`;
  const request = https.request(url, { method, agent, headers: { authorization, ...headers } });
  const [response] = await once(request.end(body), 'response');
  return {
    status: response.statusCode,
    headers: response.headers,
    lock: response.headers.etag?.slice(1, -1),
    body: Buffer.concat(await response.toArray()),
  };
}

const statusOf = async (...args) => (await call(...args)).status;

async function deviceClient(transport, key = hub.devices.get('valve').key) {
  const host = transport === Amqp ? `localhost:${hub.amqpPort}` : '127.0.0.1';
  const gateway = transport === Amqp ? `;GatewayHostName=${host}` : '';
  const client = Client.fromConnectionString(
    `HostName=127.0.0.1;DeviceId=valve;SharedAccessKey=${key}${gateway}`,
    transport,
  );
  client.setRetryPolicy(new NoRetry());
  client.on('error', () => undefined);
  if (transport === Http)
    await client.setOptions({ http: { agent, receivePolicy: { manualPolling: true } } });
  cleanUps.push(() => client.close().catch(() => undefined));
  return client;
}

/** azure-iothub's constructors put in an agent of their own, so ours goes in afterwards. */
function viaAgent(client) {
  client._restApiClient.setOptions({ http: { agent } });
  return client;
}

const serviceString = (policy) => hub.connectionString(policy).replace(hub.host, `127.0.0.1:${hub.amqpPort}`);
const registryClient = (policy) => viaAgent(iothub.Registry.fromConnectionString(serviceString(policy)));

function serviceClient(policy = 'service') {
  const client = viaAgent(iothub.Client.fromConnectionString(serviceString(policy)));
  client.setRetryPolicy(new NoRetry());
  cleanUps.push(() => client.close().catch(() => undefined));
  return client;
}

/** A bare connection that several devices can share. `events` lists the errors that the hub sends. */
function sharedConnection() {
  const options = { transport: 'tls', host: 'localhost', port: hub.amqpPort, reconnect: false };
  const connection = rhea.create_container().connect(options);
  const events = [];
  for (const level of ['receiver', 'session', 'connection']) {
    connection.on(`${level}_error`, (context) => events.push(`${level} ${context[level].error.condition}`));
  }
  connection.on('disconnected', () => events.push('disconnected'));
  const [requests, replies] = [connection.open_sender('$cbs'), connection.open_receiver('$cbs')];
  async function putToken(id, body = token({ id })) {
    const name = `127.0.0.1/devices/${id}`;
    const application_properties = { operation: 'put-token', type: 'servicebus.windows.net:sastoken', name };
    requests.send({ message_id: id, reply_to: 'cbs', application_properties, body });
    const [{ message }] = await once(replies, 'message');
    return message.application_properties['status-code'];
  }
  function attach(id, linkOptions) {
    const session = connection.create_session();
    session.begin();
    const source = `/devices/${id}/messages/devicebound`;
    const link = session.open_receiver({ source, autoaccept: false, ...linkOptions });
    const received = [];
    link.on('message', (context) => received.push(context));
    return { link, received };
  }
  async function listen(id, linkOptions) {
    await putToken(id);
    const listener = attach(id, linkOptions);
    await once(listener.link, 'receiver_open');
    return listener;
  }
  return { connection, events, putToken, attach, listen };
}

function consumer(group = '$Default', connectionString = hub.eventHubsConnectionString) {
  const client = new EventHubConsumerClient(group, connectionString, { retryOptions: { maxRetries: 0 } });
  cleanUps.push(() => client.close());
  return client;
}

module.exports = {
  EVENTS,
  INBOX,
  call,
  consumer,
  deviceClient,
  policyKey,
  registryClient,
  serviceClient,
  serviceToken,
  sharedConnection,
  startRig,
  statusOf,
  stopRig,
  token,
};
