// Settings that would leak a key, or stop the host.
const { readConfig } = require('../../dist/shared/features/config/load');
const { withUsableHubEvents } = require('../../dist/shared/adapters/hub/events/connection');

const FARM = { apiKey: 'k', webhookSecret: 's', broker: { url: 'mqtts://broker.example' } };
const read = (farm, top) =>
  readConfig(
    { tts: { url: 'https://tts.example' }, ...top, applications: { farm: { ...FARM, ...farm } } },
    {},
    '.',
  );

test.each([
  [{ tts: { url: 'http://tts.example' } }, 'url'],
  [{ tts: { url: 'http://203.0.113.7:1885' } }, 'url'],
  [{ tts: { url: 'http://10.0.0.1.example' } }, 'url'],
  [{ tts: { url: 'http://172.32.0.1' } }, 'url'],
  [{ tts: { registryUrl: 'http://tts.example' } }, 'registryUrl'],
  [{ source: 'mqtt', tts: { mqttUrl: 'mqtt://tts.example:1883' } }, 'mqttUrl'],
])('with %j the application is not served, so its API key goes nowhere', (farm, setting) => {
  const { applications, problems } = read(farm);
  expect([applications.size, problems.map(({ path }) => path)]).toEqual([
    0,
    [`applications.farm.tts.${setting}`],
  ]);
});

test.each(['127.0.0.1', '10.1.2.3', '172.20.0.1', '192.168.1.5:1885', '[fd00::1]', 'stack', 'tts.internal'])(
  'http://%s is private, and allowed',
  (host) => {
    expect(read({ tts: { url: `http://${host}` } }).problems).toEqual([]);
  },
);

const ENDPOINT = 'Endpoint=sb://hub.example/';
const LOGIN = 'SharedAccessKeyName=service;SharedAccessKey=a2V5=';

test.each([
  [`${ENDPOINT};${LOGIN};EntityPath=hub`, true],
  [` ${ENDPOINT} ; ${LOGIN};EntityPath=hub;`, true],
  [`${ENDPOINT};SharedAccessSignature=SharedAccessSignature sr=a&sig=b;EntityPath=hub`, true],
  [`${ENDPOINT};SharedAccessKey=a2V5=;EntityPath=hub`, false],
  [`${ENDPOINT};${LOGIN};SharedAccessSignature=s;EntityPath=hub`, false],
  [`${ENDPOINT};${LOGIN};EntityPath=`, false],
  [`${ENDPOINT};${LOGIN};hub`, false],
  [`${ENDPOINT};${LOGIN};EntityPath=hub; `, false],
  [`"${ENDPOINT};${LOGIN};EntityPath=hub"`, false],
  [`Endpoint=sb://<name>.example/;${LOGIN};EntityPath=hub`, false],
  [`HostName=hub.example;${LOGIN}`, false],
])('with %j, hubEvents is registered: %s', (IOT_HUB_EVENTS, isRegistered) => {
  const { hubEvents, problems } = withUsableHubEvents(read({}, { hubEvents: {} }), { IOT_HUB_EVENTS });
  expect([hubEvents !== undefined, problems.length]).toEqual([isRegistered, isRegistered ? 0 : 1]);
});
