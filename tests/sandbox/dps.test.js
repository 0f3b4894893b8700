const { createHmac } = require('node:crypto');
const https = require('node:https');
const { Http: HttpBase } = require('azure-iot-http-base');
const { ProvisioningDeviceClient } = require('azure-iot-provisioning-device');
const { Http } = require('azure-iot-provisioning-device-http');
const { ProvisioningServiceClient } = require('azure-iot-provisioning-service');
const { SymmetricKeySecurityClient } = require('azure-iot-security-symmetric-key');
const { startDps } = require('../../dist/sandbox/dps');
const { startHub } = require('../../dist/sandbox/hub');
const { loopbackTls } = require('../../dist/sandbox/tls');

let tls, hub, dps;

/** The SDKs know only port 443. */
class DpsAgent extends https.Agent {
  createConnection(options, done) {
    const [host, port] = dps.host.split(':');
    return super.createConnection({ ...options, host, port, servername: undefined }, done);
  }
}

const agent = new DpsAgent();
const derive = (groupKey, id) =>
  createHmac('sha256', Buffer.from(groupKey, 'base64')).update(id).digest('base64');

beforeEach(async () => {
  tls ??= await loopbackTls();
  hub = await startHub({ tls });
  dps = await startDps({ tls, hub });
});

afterEach(() => Promise.all([hub.stop(), dps.stop()]));

function register(id, { groupKey = dps.groupKey, idScope = dps.idScope, payload } = {}) {
  const base = new HttpBase();
  base.setOptions({ http: { agent } });
  const security = new SymmetricKeySecurityClient(id, derive(groupKey, id));
  const client = ProvisioningDeviceClient.create('127.0.0.1', idScope, new Http(base), security);
  if (payload) client.setProvisioningPayload(payload);
  return client.register();
}

async function put(id) {
  const security = new SymmetricKeySecurityClient(id, derive(dps.groupKey, id));
  const authorization = String(await security.createSharedAccessSignature(dps.idScope));
  const url = `https://${dps.host}/${dps.idScope}/registrations/${id}`;
  const body = JSON.stringify({ registrationId: id });
  const headers = { authorization };
  const response = await fetch(`${url}/register?api-version=2021-06-01`, { method: 'PUT', headers, body });
  const { operationId } = await response.json();
  const poll = () => fetch(`${url}/operations/${operationId}?api-version=2021-06-01`, { headers });
  return { response, poll };
}

function serviceClient(connectionString = dps.serviceConnectionString) {
  const client = ProvisioningServiceClient.fromConnectionString(connectionString);
  client._restApiClient.setOptions({ http: { agent } });
  return client;
}

test.each(['modelId', 'iotcModelId'])('registers a device in the hub, with its %s', async (name) => {
  dps.faults.latencyMs = 50;
  const result = await register('valve', { payload: { [name]: 'dtmi:farm:valve;1' } });
  expect(result).toMatchObject({ assignedHub: hub.host, deviceId: 'valve' });
  expect(hub.devices.get('valve').key).toBe(derive(dps.groupKey, 'valve'));
  expect(dps.registrations).toMatchObject([{ registrationId: 'valve', modelId: 'dtmi:farm:valve;1' }]);
});

test('refuses another scope, an old key and a bad id', async () => {
  await expect(register('valve', { idScope: '0ne99999999' })).rejects.toMatchObject({
    name: 'UnauthorizedError',
  });
  const { groupKey } = dps;
  dps.rotateGroupKey();
  await expect(register('valve', { groupKey })).rejects.toMatchObject({ name: 'UnauthorizedError' });
  expect((await put('valve_')).response.status).toBe(400);
  expect(hub.devices.size).toBe(0);
});

test('keeps a blocked or disabled device out until it is allowed', async () => {
  dps.block('valve');
  await expect(register('valve')).rejects.toMatchObject({
    result: { registrationState: { errorCode: 400209 } },
  });
  dps.disable('valve');
  await expect(register('valve')).rejects.toMatchObject({ result: { status: 'disabled' } });
  expect(hub.devices.has('valve')).toBe(false);
  dps.allow('valve');
  expect((await register('valve')).deviceId).toBe('valve');
});

test('moves a device to another hub', async () => {
  const other = await startHub({ tls });
  dps.assignTo('valve', other);
  const { assignedHub } = await register('valve').finally(() => other.stop());
  expect([assignedHub, other.devices.has('valve')]).toEqual([other.host, true]);
});

test('throttles registrations and polls, and plays an outage', async () => {
  Object.assign(dps.limits, { registrationsPerMinute: 1, pollsPer10Seconds: 1 });
  dps.faults.latencyMs = 60_000;
  const { poll } = await put('valve');
  expect([(await poll()).status, (await poll()).status]).toEqual([202, 429]);
  const { response } = await put('pump');
  expect([response.status, response.headers.get('retry-after')]).toEqual([429, '1']);
  dps.faults.outage = 'error';
  expect((await poll()).status).toBe(503);
});

test('lets the service SDK keep groups and registrations', async () => {
  await dps.stop();
  dps = await startDps({ tls, hub, group: false });
  const service = serviceClient();
  const group = { enrollmentGroupId: 'farm', attestation: { type: 'symmetricKey', symmetricKey: {} } };
  await service.createOrUpdateEnrollmentGroup(group);
  await expect(service.createOrUpdateEnrollmentGroup(group)).rejects.toMatchObject({
    response: { statusCode: 409 },
  });
  const { responseBody } = await service.getEnrollmentGroupAttestationMechanism('farm');
  const groupKey = responseBody.symmetricKey.secondaryKey;
  await register('valve', { groupKey });
  expect((await service.getDeviceRegistrationState('valve')).responseBody.assignedHub).toBe(hub.host);
  await service.deleteDeviceRegistrationState('valve');
  await expect(service.getDeviceRegistrationState('valve')).rejects.toMatchObject({
    response: { statusCode: 404 },
  });
  const stranger = serviceClient(dps.serviceConnectionString.replace(/Key=.*/, `Key=${groupKey}`));
  await expect(stranger.getEnrollmentGroup('farm')).rejects.toMatchObject({ name: 'UnauthorizedError' });
  await service.deleteEnrollmentGroup('farm');
  await expect(register('valve', { groupKey })).rejects.toMatchObject({ name: 'UnauthorizedError' });
});
