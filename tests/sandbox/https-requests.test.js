// The connector's HTTPS requests, beside those of the stock SDKs, as a server sees them.
const https = require('node:https');
const { text } = require('node:stream/consumers');
const { Client, Message } = require('azure-iot-device');
const { Http } = require('azure-iot-device-http');
const { Http: HttpBase, RestApiClient } = require('azure-iot-http-base');
const { ProvisioningDeviceClient } = require('azure-iot-provisioning-device');
const { Http: DpsHttp } = require('azure-iot-provisioning-device-http');
const { SymmetricKeySecurityClient } = require('azure-iot-security-symmetric-key');
const { Registry } = require('azure-iothub');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { systemClock } = require('../../dist/shared/helpers/time');
const { register } = require('../../dist/shared/systems/azure/dps');
const { HttpsPool } = require('../../dist/shared/systems/azure/https-pool');
const { HubClients } = require('../../dist/shared/systems/azure/hub-clients');
const { HubTwins } = require('../../dist/shared/systems/azure/hub-twins');
const { policyToken } = require('../../dist/shared/systems/azure/identity');

const KEY = Buffer.alloc(32, 1).toString('base64');
/** They say how a request is carried, and not what it asks. */
const FRAMING = ['host', 'connection', 'content-length', 'transfer-encoding'];
/** Their values differ between any two clients. */
const VARYING = ['authorization', 'user-agent', 'request-id'];

const pool = new HttpsPool();
const requests = [];
let server, host, agent, answers;

beforeAll(async () => {
  const { cert, key } = await loopbackTls();
  const serve = async (request, response) => {
    const { method, url, headers } = request;
    requests.push({ method, url, headers, body: await text(request) });
    const answer = answers.shift();
    if (answer === 'silence') return;
    response.writeHead(answer ? 200 : 204, { 'content-type': 'application/json', 'retry-after': '0' });
    response.end(typeof answer === 'object' ? JSON.stringify(answer) : answer);
  };
  server = await listenOnLoopback(https.createServer({ cert, key }, serve));
  host = `127.0.0.1:${server.port}`;
  // The SDKs' HTTP clients know only port 443.
  agent = new https.Agent({ host: '127.0.0.1', port: server.port });
});

afterAll(async () => {
  pool.close();
  agent.destroy();
  await server.stop();
});

async function requestsOf(call, ...given) {
  answers = given;
  requests.length = 0;
  await call();
  return requests.map(({ headers, ...request }) => ({
    ...request,
    headers: Object.fromEntries(
      Object.entries(headers)
        .filter(([name]) => !FRAMING.includes(name))
        .map(([name, value]) => [name, VARYING.includes(name) || value]),
    ),
  }));
}

test("telemetry is the device SDK's request", async () => {
  const deviceId = "cow(1)*:'a'";
  const telemetry = {
    messageId: 'm-1',
    properties: { Port: '5', 'dt-subject': 'tank' },
    body: { level: 'é' },
  };
  const stock = Client.fromConnectionString(
    `HostName=127.0.0.1;DeviceId=${deviceId};SharedAccessKey=${KEY}`,
    Http,
  );
  await stock.setOptions({ http: { agent, receivePolicy: { manualPolling: true } } });
  const message = new Message(JSON.stringify(telemetry.body));
  Object.assign(message, { messageId: 'm-1', contentType: 'application/json', contentEncoding: 'utf-8' });
  for (const [name, value] of Object.entries(telemetry.properties)) message.properties.add(name, value);
  const expected = await requestsOf(() => stock.sendEvent(message).finally(() => stock.close()));
  const clients = new HubClients(pool, systemClock);
  expect(await requestsOf(() => clients.send({ hub: host, deviceId, key: KEY }, telemetry))).toEqual(
    expected,
  );
});

test("a device's token is signed again after 45 minutes, or for a new key", async () => {
  let nowMs = Date.now();
  const clients = new HubClients(pool, { now: () => nowMs });
  const [first, rotated] = [KEY, 'AQ=='].map((key) => ({ hub: host, deviceId: 'cow', key }));
  const tokens = [];
  for (const [minutes, identity] of [
    [0, first],
    [44, first],
    [2, first],
    [0, rotated],
  ]) {
    nowMs += minutes * 60_000;
    await requestsOf(() => clients.send(identity, { messageId: 'm', properties: {}, body: {} }));
    tokens.push(requests[0].headers.authorization);
  }
  expect(tokens.map((token) => tokens.indexOf(token))).toEqual([0, 0, 2, 3]);
});

test("a registration is the provisioning SDK's requests, except that a poll has no body", async () => {
  const operations = [
    { operationId: '4.a', status: 'assigning' },
    { operationId: '4.a', status: 'assigned', registrationState: { assignedHub: 'hub', deviceId: 'cow' } },
  ];
  const modelId = 'dtmi:farm:cow;1';
  const base = new HttpBase();
  base.setOptions({ http: { agent } });
  const security = new SymmetricKeySecurityClient('cow', KEY);
  const stock = ProvisioningDeviceClient.create('127.0.0.1', '0ne1', new DpsHttp(base), security);
  stock.setProvisioningPayload({ modelId });
  const [put, poll] = await requestsOf(() => stock.register(), ...operations);
  const registration = { host, idScope: '0ne1', groupKey: KEY, registrationId: 'cow', modelId };
  const ours = await requestsOf(() => register(registration, pool, systemClock), ...operations);
  expect(ours).toEqual([put, { ...poll, body: '' }]);
});

describe('a service SDK on the pool', () => {
  const policy = () => ({ host, keyName: 'service', key: KEY });
  const twins = () => new HubTwins(policy(), pool, systemClock);

  test('makes the request that it makes on its own REST client', async () => {
    const config = { host: '127.0.0.1', sharedAccessSignature: policyToken(policy(), Date.now()) };
    const rest = new RestApiClient(config, 'stock');
    const stock = new Registry(config, rest);
    rest.setOptions({ http: { agent } });
    const [tags, twin] = [{ herd: 'é' }, { deviceId: 'cow' }];
    const expected = await requestsOf(() => stock.updateTwin('cow', { tags }, 'e1'), twin);
    expect(await requestsOf(() => twins().patchTags('cow', tags, 'e1'), twin)).toEqual(expected);
  });

  test.each(['{"appKey": hush', '{"appKey": "hush"}', ''])(
    'fails on the body %j, and does not quote it',
    async (body) => {
      const error = await requestsOf(() => twins().read('cow'), body).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: 'hub_unreachable', message: expect.not.stringContaining('hush') });
    },
  );
});

test('a request that gets no answer meets its deadline', async () => {
  const request = () => pool.request(host, 'GET', '/', {}, undefined, 50);
  await expect(requestsOf(request, 'silence')).rejects.toThrow('no answer in 50 ms');
});
