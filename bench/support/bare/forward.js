// The least that a bridge can do: parse the uplink and post its decoded values to the hub.
const { Agent, request } = require('node:https');
const { app } = require('@azure/functions');
const { deriveDeviceKey, deviceToken, splitHost } = require('../../../dist/shared/systems/azure/identity');

const { HUB: hub, GROUP_KEY: groupKey } = process.env;
const { hostname: host, port } = splitHost(hub);
const agent = new Agent({ keepAlive: true, maxSockets: 64 });
const tokens = new Map();

function post(deviceId, body) {
  if (!tokens.has(deviceId)) {
    tokens.set(
      deviceId,
      deviceToken({ hub, deviceId, key: deriveDeviceKey(groupKey, deviceId) }, Date.now() + 3_600_000),
    );
  }
  const path = `/devices/${deviceId}/messages/events?api-version=2021-04-12`;
  const headers = { authorization: tokens.get(deviceId) };
  return new Promise((resolve, reject) => {
    request({ host, port, agent, path, headers, method: 'POST' }, (response) => {
      response.resume().on('end', () => resolve(response.statusCode));
    })
      .on('error', reject)
      .end(body);
  });
}

app.http('forward', {
  route: 'tts',
  methods: ['POST'],
  authLevel: 'anonymous',
  async handler(incoming) {
    const { end_device_ids, uplink_message } = await incoming.json();
    const status = await post(end_device_ids.device_id, JSON.stringify(uplink_message.decoded_payload));
    return { status: status === 204 ? 200 : 502 };
  },
});
