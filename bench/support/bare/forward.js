// The least that a bridge can do: parse the uplink and post its decoded values to the hub.
const { app } = require('@azure/functions');
const { Pool } = require('undici');
const { POOL_OPTIONS } = require('../../../dist/shared/systems/azure/https-pool');
const { deriveDeviceKey, deviceToken } = require('../../../dist/shared/systems/azure/identity');

const { HUB: hub, GROUP_KEY: groupKey } = process.env;
/** The connector's own client and settings, called in the same way, so that the ratio shows only its extra work. */
const pool = new Pool(`https://${hub}`, POOL_OPTIONS);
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
    let status;
    pool.dispatch(
      { method: 'POST', path, headers, body },
      {
        onConnect: () => undefined,
        onHeaders(statusCode) {
          status = statusCode;
          return true;
        },
        onData: () => true,
        onComplete: () => resolve(status),
        onError: reject,
      },
    );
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
