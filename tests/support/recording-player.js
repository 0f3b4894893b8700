const { createServer } = require('node:http');
const { json } = require('node:stream/consumers');
const { FastClock } = require('../../dist/sandbox/clock');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { startTts } = require('../../dist/sandbox/tts');

const APPLICATION = 'farm';
const DEVICE = 'valve';

/** The recorded applications' encoders. */
const FORMATTERS = {
  refuses: () => ({ errors: ['no such level'] }),
  throws() {
    throw new Error('broken');
  },
  nothing: () => undefined,
  port: () => ({ bytes: [1], fPort: 42 }),
  normalizes: 'none',
};

/** The simulator decodes no uplinks, so it is told what the recorded applications' decoders give. */
const DECODERS = {
  json: ([level]) => ({ decoded: { level } }),
  normalizes: ([level]) => ({
    decoded: { level },
    normalized: [{ air: { temperature: level } }, { soil: { moisture: 40 } }],
  }),
};

/** Puts the simulator's own names in place of a recording's. */
const withNames = (text) => text.replaceAll('{app}', APPLICATION).replaceAll('{gateway}', 'sandbox-gateway');

/** Does to a simulated TTS what a recording did to the real one, and notes what it sees in the same form. */
class RecordingPlayer {
  clock = new FastClock();
  messages = [];
  /** By the simulator's record of each transmission. */
  air = new Map();

  async start(tls, { application, device, gatewayHasGps = false }) {
    const { joined = true, spoke = true, classCTimeoutSeconds = 300, ...settings } = device;
    const tts = (this.tts = await startTts({
      tls,
      clock: this.clock,
      version: '3.32',
      gatewayHasGps,
      classCTimeoutMs: classCTimeoutSeconds * 1000,
      unhealthyAttemptsThreshold: 10,
    }));
    this.decoder = DECODERS[application.formatter];
    const formatter = FORMATTERS[application.formatter] ?? application.formatter;
    this.apiKey = tts.addApplication(APPLICATION, { formatter }).apiKey;
    await this.listen();

    // A multicast group has its session from the start, and no EUI.
    tts.addDevice(APPLICATION, DEVICE, {
      ...settings,
      ...(device.multicast ? { devEui: null } : { joined: false }),
    });
    if (!joined || device.multicast) return;
    await this.play({ join: true });
    if (!spoke) return;
    await this.play({ uplink: {} });
    await this.play({ uplink: {} });
    await this.play({ wait: device.rx1DelaySeconds });
  }

  async stop() {
    await this.tts?.stop();
    await this.receiver?.stop();
  }

  /** Gives the step's `status`, `answer`, `total`, `messages` and `air`, as far as it has them. */
  async play(step) {
    const { seconds = 0, ...reply } = await this.act(step);
    this.clock.advance(seconds * 1000);
    await this.tts.idle();
    const seen = { ...reply, messages: this.messages.splice(0), air: [...this.air.values()] };
    this.air.clear();
    return seen;
  }

  async listen() {
    const server = createServer(async (request, response) => {
      this.messages.push(await json(request));
      response.end();
    });
    this.receiver = await listenOnLoopback(server);
    this.tts.setWebhook(APPLICATION, { url: `http://127.0.0.1:${this.receiver.port}` });
    this.tts.on('transmission', (frame) => {
      const { f_port: port, frm_payload = '', confirmed } = frame.downlink;
      const hex = Buffer.from(frm_payload, 'base64').toString('hex');
      this.air.set(frame, { port, hex, ...(confirmed && { confirmed }), lost: true });
    });
    this.tts.on('reception', (frame) => delete this.air.get(frame).lost);
  }

  /** `seconds` is how long the recording waited afterwards. */
  async act(step) {
    const { tts } = this;
    if (step.call) return { ...(await this.call(step.call)), seconds: 0.5 };
    if (step.wait) return { seconds: step.wait };
    if (step.uplink) {
      await this.uplink(step.uplink);
      return { seconds: 3 };
    }
    if (step.uplinkArrives) {
      await this.arrive();
      return { seconds: 3 };
    }
    if (step.join) {
      await tts.join(APPLICATION, DEVICE);
      return { seconds: 2 };
    }
    if (step.loseNextFrame) tts.loseNextFrame(APPLICATION, DEVICE);
    else if (step.lostUplink) await tts.uplink(APPLICATION, DEVICE, { lost: true });
    else if (step.uplinkLeaves) this.arrive = tts.uplinkLeaves(APPLICATION, DEVICE, { payload: 'AQ==' });
    else if (step.gateway === 'TOO_LATE') tts.faults.refuseNextTransmissions = 1;
    else if (step.gateway === 'silent') {
      tts.faults.noSentEvents = true;
      tts.once('transmission', () => (tts.faults.noSentEvents = false));
    } else throw new Error(`Unknown step: ${JSON.stringify(step)}`);
    return {};
  }

  /** The recorded `ack` is not passed on: the simulated device must come to the same bit by itself. */
  uplink({ port = 1, hex = '01', sf, confirmed, dropAck }) {
    const payload = Buffer.from(hex, 'hex');
    return this.tts.uplink(APPLICATION, DEVICE, {
      port: port ?? 0,
      payload,
      spreadingFactor: sf,
      confirmed,
      ack: dropAck ? false : undefined,
      ...this.decoder?.(payload),
    });
  }

  async call({ method, path, body, ...access }) {
    const key = this.keyOf(access);
    const timeAt = (_, seconds) => new Date(this.clock.now() + seconds * 1000).toISOString();
    const response = await fetch(`${this.tts.url}/api/v3${path}`, {
      method,
      headers: key ? { authorization: `Bearer ${key}` } : {},
      body: JSON.stringify(body)?.replace(/\{now([+-]\d+)\}/g, timeAt),
    });
    const total = response.headers.get('x-total-count');
    return { status: response.status, answer: await response.json(), ...(total && { total }) };
  }

  keyOf({ key = this.apiKey, rights }) {
    if (rights) return this.tts.addApiKey(APPLICATION, rights);
    if (key === '{key id}') return this.apiKey.split('.')[1];
    return key === '{key cut short}' ? this.apiKey.slice(0, -4) : key;
  }
}

module.exports = { RecordingPlayer, withNames };
