// A hub's errors are read by name, number or header, and a hub is known by any of its names.
const { validAssignment } = require('../../../dist/shared/features/devices/policy');
const { identityOf } = require('../../../dist/shared/adapters/hub/access-keys');
const { ownsIdentity } = require('../../../dist/shared/adapters/hub/ownership');
const { fromCondition, fromStatus } = require('../../../dist/shared/systems/azure/amqp/failures');
const { parseConnectionString } = require('../../../dist/shared/systems/azure/connection-string');
const { HubRegistry } = require('../../../dist/shared/systems/azure/hub-registry');
const { useWorlds } = require('../../support/world');
const { MINUTE_MS, farmsIn } = require('./farm');

const newWorld = useWorlds();
const farm = farmsIn(newWorld);
const FORMS = ['name', 'number', 'header'];

test('each error is recognised for a device and for the registry, however the hub words it', async () => {
  const { world, connector, warmUp } = await farm({ destination: 'hub', commands: { mode: 'off' } });
  await warmUp();
  const policy = parseConnectionString(world.hub.connectionString(), 'the policy');
  const registry = new HubRegistry(policy, connector.pool, connector.clock);
  const device = { ...policy, hub: policy.host, deviceId: 'warm-up' };
  const codeOf = (call) =>
    call.then(
      () => 'none',
      ({ code }) => code,
    );
  const expected = {
    RequestCanceled: ['hub_unreachable', 'hub_unreachable'],
    RequestTimedOut: ['hub_unreachable', 'hub_unreachable'],
    IotHubFailingOver: ['hub_unreachable', 'hub_unreachable'],
    IotHubQuotaExceeded: ['hub_quota', 'hub_quota'],
    OperationNotAvailableInCurrentTier: ['hub_tier', 'hub_unreachable'],
    DeviceNotFound: ['device_unknown', 'none'],
    IotHubUnauthorized: ['device_unknown', 'registry_forbidden'],
  };
  for (const errorForm of FORMS) {
    const found = {};
    for (const refusal of Object.keys(expected)) {
      Object.assign(world.hub.faults, { refusal, errorForm });
      found[refusal] = [
        await codeOf(connector.inbox.probe(device)),
        await codeOf(registry.delete('warm-up')),
      ];
    }
    expect([errorForm, found]).toEqual([errorForm, expected]);
  }
});

test.each([
  ['RequestTimedOut', 'header'],
  ['IotHubFailingOver', 'name'],
])('an uplink that meets %s waits, keeps its time, and costs no registration', async (refusal, errorForm) => {
  const { world, speak, drainTo } = await farm({ commands: { mode: 'off' } });
  await speak();
  await drainTo(1);
  world.clock.advance(2 * MINUTE_MS);
  Object.assign(world.hub.faults, { refusal, errorForm });
  expect(await speak()).toBe(202);
  world.hub.faults.refusal = undefined;
  await drainTo(2);
  expect(world.logs.find(({ event }) => event === 'message_queued').code).not.toMatch(/refused|device/);
  expect(world.hub.telemetry[1].properties).toHaveProperty('iothub-creation-time-utc');
  expect(world.dps.registrations).toHaveLength(1);
});

test.each([
  ['amqp:not-found', 404, '{"errorCode":404012}', 'hub_unreachable'],
  ['amqp:not-found', 404, 'ErrorCode:IotHubFailingOver;wait', 'hub_unreachable'],
  ['amqp:not-found', 404, '{"errorCode":404001}', 'device_unknown'],
  ['com.microsoft:argument-error', 400, 'ErrorCode:RequestTimedOut;again', 'hub_unreachable'],
  ['amqp:resource-limit-exceeded', 403, 'ErrorCode:IotHubQuotaExceeded;spent', 'hub_quota'],
  ['amqp:not-allowed', 403, 'ErrorCode:OperationNotAvailableInCurrentTier;no', 'hub_tier'],
])('over AMQP, %s or %i with %s is %s', (condition, status, description, code) => {
  const expected = { code, retryable: true };
  expect([fromCondition({ condition, description }), fromStatus(status, description)]).toMatchObject([
    expected,
    expected,
  ]);
});

test('DPS is asked again while it says unassigned', async () => {
  const { world, speak, drainTo } = await farm({ commands: { mode: 'off' } });
  Object.assign(world.dps.faults, { pendingStatus: 'unassigned', latencyMs: 200 });
  await speak();
  await drainTo(1);
  expect(world.dps.registrations).toHaveLength(1);
});

// Nothing here calls these hosts.
describe("a hub's three names", () => {
  const hostOf = (infix) => `barn${infix}.azure-devices.net`;
  const policyOf = (infix) =>
    parseConnectionString(
      `HostName=${hostOf(infix)};SharedAccessKeyName=p;SharedAccessKey=AQ==`,
      'the policy',
    );

  test('keep a stored assignment valid, and its calls go to the name that takes them', () => {
    const stored = hostOf('.service');
    const assignment = { scope: stored, hub: stored, requestedId: 'cow', deviceId: 'cow' };
    const valid = (host) => validAssignment({ deviceId: '{device}' }, host, { device: 'cow', assignment });
    for (const policy of ['', '.device', '.service'].map(policyOf)) {
      expect(valid(policy.host)).toBe(assignment);
      expect(identityOf({ kind: 'hub', policy }, assignment).hub).toBe(hostOf(''));
    }
    expect(valid('stable.azure-devices.net')).toBeUndefined();
  });

  test('give an identity one owner', async () => {
    const { identities } = (await farm()).connector;
    const [first, second] = ['farm', 'barn'].map((application) => ({
      application,
      device: 'cow',
      azureId: 'cow',
    }));
    await identities.claims.insert({ ...first, scope: hostOf('.device') });
    await expect(identities.claim({ ...second, scope: hostOf('') }, async () => false)).rejects.toMatchObject(
      {
        code: 'identity_collision',
      },
    );
    expect(await ownsIdentity(identities, first, { hub: hostOf('.service'), deviceId: 'cow' })).toBe(true);
  });
});
