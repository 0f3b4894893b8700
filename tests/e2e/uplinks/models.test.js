const { policyOf } = require('../../../dist/shared/features/devices/policy');
const { defaultSettings } = require('../../support/settings');
const { useWorlds } = require('../../support/world');

const newWorld = useWorlds();

const versionIds = {
  brand_id: 'acme',
  model_id: 't1',
  hardware_version: '_unknown_hw_version_',
  firmware_version: '1',
  band_id: 'EU',
};
const DERIVED =
  'dtmi:ttnlwstack:brand:acme:model:t1:hwversion:hw_unknown_hw_version_:fwversion:fw1:band:EU;1';

test('a derived model id that is illegal is not sent, and further uplinks do not repeat the warning', async () => {
  const world = await newWorld();
  world.addApplication('farm', { modelIdFromVersionIds: true, modelId: 'dtmi:a:b;1' });
  const connector = await world.instance();
  await world.provision(connector, 'farm', 'probe', { versionIds });
  const { assignment } = await connector.directory.get({ application: 'farm', device: 'probe' });
  expect(assignment.modelId).toBe('dtmi:a:b;1');
  const warnings = () => world.logs.filter(({ message }) => message?.includes(`${DERIVED}, which DTDL`));
  expect(warnings()).toHaveLength(1);
  for (let count = 0; count < 3; count++) await world.tts.uplink('farm', 'probe');
  expect([world.readings().length, warnings().length]).toEqual([4, 1]);
});

test('a device that is switched off gets no such warning, which would keep its identity from being retired', () => {
  const settings = { ...defaultSettings(), modelIdFromVersionIds: true };
  const facts = { attributes: { azureintegration: 'false' }, applicationAttributes: {}, versionIds };
  expect(policyOf(settings, facts)).toMatchObject({ modelId: undefined, warnings: [] });
});

test.each([
  ['dtmi:a:b;1.2', 'dtmi:a:b;1.2'],
  ...['dtmi:a:b;0', 'dtmi:a:1b;1', 'dtmi:a_:b;1', 'dtmi:a::b;1', 'dtmi:a;1..2'].map((id) => [id, undefined]),
])('%s, as an attribute or a setting, is sent as %s', (id, expected) => {
  const facts = { attributes: {}, applicationAttributes: {} };
  expect([
    policyOf(defaultSettings(), { ...facts, attributes: { dtdlmodelid: id } }).modelId,
    policyOf({ ...defaultSettings(), modelId: id }, facts).modelId,
  ]).toEqual([expected, expected]);
});

test('model --device --tidy tidies the last telemetry, where TTS has stored nothing', async () => {
  const world = await newWorld();
  world.addApplication('farm', { commands: { mode: 'off' } });
  const connector = await world.instance();
  await world.provision(connector, 'farm', 'probe');
  await world.tts.uplink('farm', 'probe', { decoded: { wind: { speed: '4.5' }, Port: 7 } });
  await connector.observer.flush();
  const { code, stdout, stderr } = await world.cli(['model', '--device', 'probe', '--tidy']);
  expect([code, stderr]).toEqual([0, expect.stringContaining('last telemetry alone')]);
  expect(JSON.parse(stdout).contents.slice(-2)).toMatchObject([
    { name: 'wind__speed', schema: 'double' },
    { name: expect.stringMatching(/^Port_h/), schema: 'double' },
  ]);
});
