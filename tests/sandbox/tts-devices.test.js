const { loopbackTls } = require('../../dist/sandbox/tls');
const { startTts } = require('../../dist/sandbox/tts');

const IDS = { dev_eui: '02AB00000000A001', join_eui: '02AB00000000B001' };
const OTHER = { ...IDS, dev_eui: '02AB00000000A002' };
const RADIO = {
  frequency_plan_id: 'EU_863_870',
  lorawan_version: 'MAC_V1_0',
  lorawan_phy_version: 'PHY_V1_0',
};
const KEY_PATH = 'root_keys.app_key.key';

let tts;
beforeEach(async () => {
  tts = await startTts({ tls: await loopbackTls() });
  tts.addApplication('farm');
  tts.addDevice('farm', 'valve', { devEui: IDS.dev_eui, joinEui: IDS.join_eui, appKey: '11'.repeat(16) });
});
afterEach(() => tts.stop());

/** The status, and the name of a refusal. */
async function call(method, path, body, rights = ['ALL']) {
  const headers = { authorization: `Bearer ${tts.addApiKey('farm', rights)}` };
  const response = await fetch(`${tts.url}/api/v3${path}`, { method, headers, body: JSON.stringify(body) });
  return [response.status, (await response.json()).details?.[0].name].join(' ').trim();
}

const create = (id, ids) =>
  call('POST', '/applications/farm/devices', { end_device: { ids: { device_id: id, ...ids } } });
const set = (server, id, device, paths, rights) =>
  call(
    'PUT',
    `/${server}/applications/farm/devices/${id}`,
    { end_device: device, field_mask: { paths } },
    rights,
  );

test('the registry refuses an id or EUIs that are taken', async () => {
  expect(await create('valve', OTHER)).toBe('409 id_taken');
  expect(await create('pump', IDS)).toBe('409 end_device_euis_taken');
  expect(await create('pump', OTHER)).toBe('200');
  expect(Object.keys(tts.records('farm', 'pump'))).toEqual(['is']);
  expect(
    await set('ns', 'pump', { ids: OTHER, ...RADIO, frequency_plan_id: 'EU868' }, Object.keys(RADIO)),
  ).toBe('404 not_found');
});

test('a write replaces the root key of a device with other EUIs, unless its mask has them', async () => {
  const device = { ids: OTHER, root_keys: { app_key: { key: '22'.repeat(16) } } };
  expect(await set('js', 'valve', device, [KEY_PATH], ['DEVICES_WRITE'])).toBe(
    '403 insufficient_application_rights',
  );
  expect(await set('js', 'valve', device, [KEY_PATH, 'ids.dev_eui'])).toBe('400 read_only_field');
  expect(await set('ns', 'valve', { ids: OTHER, ...RADIO }, Object.keys(RADIO))).toBe('400 read_only_field');
  expect(await set('as', 'valve', { ids: OTHER }, [])).toBe('200');
  expect(await set('js', 'valve', device, [KEY_PATH])).toBe('200');
  expect(tts.records('farm', 'valve').js).toMatchObject({ ids: IDS, root_keys: device.root_keys });
});

test('a deletion from the registry leaves the other three, which keep the EUIs', async () => {
  expect(await call('DELETE', '/applications/farm/devices/valve')).toBe('200');
  expect(await call('DELETE', '/applications/farm/devices/valve')).toBe('404 end_device_not_found');
  expect(await create('pump', IDS)).toBe('200');
  expect(await set('ns', 'pump', { ids: IDS, ...RADIO }, Object.keys(RADIO))).toBe(
    '409 end_device_euis_taken',
  );
  for (const server of ['ns', 'as', 'js']) {
    const path = `/${server}/applications/farm/devices/valve`;
    const answers = [await call('GET', path), await call('DELETE', path), await call('DELETE', path)];
    expect(answers).toEqual(['200', '200', '404 device_not_found']);
  }
});
