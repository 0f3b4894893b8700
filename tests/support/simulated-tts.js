const { FastClock } = require('../../dist/sandbox/clock');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { startTts } = require('../../dist/sandbox/tts');

/** Gives a function that starts a simulated TTS with the device `valve` in `farm`. It is stopped after the test. */
function useSimulatedTts() {
  const running = [];
  // Time moves only when a test moves it, so that a slow machine misses no window.
  beforeEach(() => void jest.spyOn(Date, 'now').mockReturnValue(Date.now()));
  afterEach(async () => {
    jest.restoreAllMocks();
    await Promise.all(running.splice(0).map((tts) => tts.stop()));
  });

  return async ({ application, device, ...options } = {}) => {
    const clock = new FastClock();
    const tts = await startTts({ tls: await loopbackTls(), clock, ...options });
    running.push(tts);
    const { apiKey } = tts.addApplication('farm', application);
    tts.addDevice('farm', 'valve', device);
    const published = [];
    tts.on('message', (message) => published.push(message));

    async function call(method, path, body) {
      const response = await fetch(`${tts.url}/api/v3/as/applications/farm/devices/${path}`, {
        method,
        headers: { authorization: `Bearer ${apiKey}` },
        body: JSON.stringify(body),
      });
      return { status: response.status, headers: response.headers, body: await response.json() };
    }

    return {
      tts,
      clock,
      call,
      push: (...downlinks) => call('POST', 'valve/down/push', { downlinks }),
      uplink: (settings) => tts.uplink('farm', 'valve', settings),
      members: (type) => published.filter((each) => each.type === type).map(({ message }) => message[type]),
      /** The acks, nacks and failures so far, each with its downlink's port. */
      verdicts: () =>
        published
          .filter(({ type }) => /^downlink_(ack|nack|failed)$/.test(type))
          .map(({ type, message: { [type]: member } }) =>
            member.error
              ? `${member.error.name} ${member.downlink.f_port}`
              : `${type.replace('downlink_', '')} ${member.f_port}`,
          ),
    };
  };
}

/** Downlinks are told apart by their ports. */
const frame = (port, more) => ({ f_port: port, frm_payload: 'AQ==', ...more });
const confirmed = (port, more) => frame(port, { confirmed: true, ...more });
const portsOf = (records) => records.map(({ downlink }) => downlink.f_port);

module.exports = { confirmed, frame, portsOf, useSimulatedTts };
