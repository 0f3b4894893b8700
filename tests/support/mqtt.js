const { issueDevice, issueIntermediate, issueRoot, issueServer } = require('../../dist/cli/certs/issue');
const { systemClock } = require('../../dist/shared/helpers/time');
const { MqttClient } = require('../../dist/shared/systems/mqtt/client');
const { until } = require('./wait');

/** A private CA with an intermediate. `device` and `server` issue under the intermediate. */
async function privateCa() {
  const root = await issueRoot({ subject: { commonName: 'Test root' } });
  const intermediate = await issueIntermediate(root, { subject: { commonName: 'Test intermediate' } });
  return {
    ca: root.cert,
    device: (commonName, request) => issueDevice(intermediate, { subject: { commonName }, ...request }),
    server: (request) =>
      issueServer(intermediate, { subject: { commonName: 'Broker' }, hosts: ['127.0.0.1'], ...request }),
  };
}

const withoutChain = ({ cert, key }) => ({ cert: cert.match(/^[^]*?END CERTIFICATE-----\n/)[0], key });

/** Starts clients that record their states and errors, and stops them after each test. */
function mqttClients() {
  const clients = [];
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.stop())));

  function start(settings, options) {
    const states = [];
    const errors = [];
    const client = new MqttClient({
      settings: async () => ({ clientId: 'connector', ...settings }),
      onState: (state) => states.push(state),
      onError: (error) => errors.push(error),
      clock: systemClock,
      random: Math.random,
      ...options,
    });
    clients.push(client);
    return Object.assign(client, { states, errors });
  }

  return {
    start,
    async connect(settings, options) {
      const client = start(settings, options);
      await until(() => client.state.status === 'connected');
      return client;
    },
    async firstFailure(settings, options) {
      const { states } = start(settings, options);
      return (await until(() => states[0])).error;
    },
  };
}

/** A subscription that keeps what it gets, after `before` has resolved for it. */
function collector(filter, before = () => undefined) {
  const messages = [];
  const handle = async (message) => {
    await before(message);
    messages.push(message);
  };
  return { filter, handle, messages, texts: () => messages.map(({ payload }) => payload.toString()) };
}

function gate() {
  let open;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

/** Resolves with the connector once it holds the lease, and its MQTT subscriptions are up. */
async function subscribed(connector) {
  await until(() => {
    const states = connector
      .listener(0)
      .states()
      .filter(({ name }) => name.startsWith('mqtt'));
    return states.length > 0 && states.every(({ up }) => up);
  });
  return connector;
}

const wisgateUplink = (changes) => ({
  applicationID: '1',
  applicationName: 'as-the-gateway-calls-it',
  deviceName: 'Soil probe',
  devEUI: '60c5a8fffe7841a1',
  timestamp: 1_700_000_000,
  fCnt: 12,
  fPort: 2,
  data: '0AFF',
  data_encode: 'hexstring',
  rxInfo: [
    { gatewayID: 'ac1f09fffe000001', rssi: -71, loRaSNR: 9.5, location: { latitude: 0, longitude: 0 } },
  ],
  txInfo: { frequency: 868_100_000, dr: 5 },
  ...changes,
});

module.exports = { collector, gate, mqttClients, privateCa, subscribed, wisgateUplink, withoutChain };
