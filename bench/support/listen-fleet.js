// The listen function, and a timer that tells it of more devices than Storage has: Azurite scans its table for each
// row that it is given, and takes over ten minutes for 50,000.
const { setImmediate: nextTurn } = require('node:timers/promises');
const { app } = require('@azure/functions');
const { connector } = require('../../dist/functions/instance');
require('../../dist/functions/listen');

const PAGE = 1000;

app.timer('fleet', {
  schedule: '0 0 0 1 1 *',
  async handler() {
    const stored = JSON.stringify(await connector.store.get({ application: 'farm', device: 'meter-0' }));
    for (let index = Number(process.env.STORED); index < Number(process.env.DEVICES); index++) {
      // Parsed anew, so that it shares no more with the others than a record from Storage does.
      connector.directory.remember(JSON.parse(stored.replaceAll('meter-0', `meter-${index}`)));
      if (index % PAGE === 0) await nextTurn();
    }
  },
});
