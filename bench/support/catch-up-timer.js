// The catch-up alone, without the rest of the `sync` timer's work.
const { app } = require('@azure/functions');
const { connector } = require('../../dist/functions/instance');

app.timer('catch-up', {
  schedule: '0 0 0 1 1 *',
  handler: async () => (await connector.catchUp()).onTimer(Date.now() + 280_000, connector.log),
});
