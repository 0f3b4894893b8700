// The connector of the sync benchmark.
const { readConfig } = require('../../dist/shared/features/config/load');
const { createConnector } = require('../../dist/shared/connector');
const { answer } = require('./child');

let connector;

const requests = {
  start({ config, env, dir }) {
    const sink = { info() {}, warn: console.error, error: console.error };
    connector = createConnector({ config: readConfig(config, env, dir), env, sink });
    return {};
  },

  /** One pass, as long as the timer would allow it. */
  async pass() {
    const untilMs = Date.now() + connector.config.sync.maxPassSeconds * 1000;
    const [report] = await (await connector.sync()).run({ untilMs, log: connector.log });
    return report;
  },

  /** Gives `devices` the record that the sync wrote for `like`, which spares most of an hour of registering. */
  async copyRecord({ like, devices }) {
    const application = 'meters';
    const text = JSON.stringify(await connector.store.get({ application, device: like }));
    await connector.store.rows.putAll(
      devices.map(({ device, devEui }) => ({ ...JSON.parse(text.replaceAll(like, device)), devEui })),
    );
    return {};
  },
};

answer((request) => requests[request.type](request));
