// The simulated services of the sync benchmark. DPS has its real pace and enforces the rate limit.
const { UNTHROTTLED } = require('../../dist/sandbox/hub');
const { startSandbox } = require('../../dist/sandbox/sandbox');
const { answer } = require('./child');

let sandbox;
const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);

const requests = {
  async start({ registrationsPerMinute, latencyMs }) {
    sandbox = await startSandbox({ hub: { limits: UNTHROTTLED } });
    const { dps } = sandbox;
    dps.faults.latencyMs = latencyMs;
    dps.limits.registrationsPerMinute = registrationsPerMinute;
    const { serviceConnectionString } = dps;
    sandbox.addApplication('meters', { dps: { registrationsPerMinute, serviceConnectionString } });
    return { config: sandbox.config, env: sandbox.env, dir: sandbox.dir };
  },

  add({ devices }) {
    for (const { device, devEui } of devices) sandbox.tts.addDevice('meters', device, { devEui });
    return {};
  },

  counts: () => ({
    azureCalls: sum(sandbox.dps.requests) + sum(sandbox.hub.requests),
    throttled: sandbox.dps.requests.throttled,
    inHub: sandbox.hub.devices.size,
  }),

  stop: () => sandbox.stop().then(() => ({})),
};

answer((request) => requests[request.type](request));
