// In poll mode, a push must follow the uplink's webhook while the device's receive window is still open.
const { percentile, row, withSystem } = require('./support/system');

const WARM_UP = 50;
const COMMANDS = 400;
/** The default RX1 delay of The Things Stack. */
const WINDOW_MS = 5000;

function run() {
  const settings = { commands: { mode: 'poll', minPollSeconds: 0 } };
  return withSystem({ devices: WARM_UP + COMMANDS, settings }, async ({ deviceIds, ask, host }) => {
    const { url } = await host('dist/functions/webhook.js');
    const { timesMs, inWindow } = await ask('polledCommands', {
      deviceIds,
      url: `${url}/api/tts`,
      pauseMs: 30,
    });
    const measured = timesMs.slice(WARM_UP);
    const detail =
      `${COMMANDS} commands, one at a time, median ${Math.round(percentile(measured, 0.5))} ms; ` +
      `${inWindow} of ${deviceIds.length} reached the device in that uplink's window; baseline: the window`;
    return [
      row(
        'Webhook to TTS push in poll mode, p95 in ms',
        WINDOW_MS,
        percentile(measured, 0.95),
        { most: 0.1 },
        detail,
      ),
    ];
  });
}

module.exports = { run };
