// The simulated TTS tells only of the calls that it serves. Those that it fails or leaves hanging are seen at its port.
const { subscribe, unsubscribe } = require('node:diagnostics_channel');

const CHANNEL = 'http.server.request.start';
const QUEUE_CALL = /\/devices\/([^/]+)\/down(\/push|\/replace)?$/;
const RADIO_CALL = /\/ns\/applications\/[^/]+\/devices\/([^/?]+)/;

function watchUnservedCalls(tts, { onFailedList, onFailedRead, onHungPush }) {
  const port = Number(new URL(tts.url).port);
  const onRequest = ({ request, response, socket }) => {
    const [, device, operation] =
      (socket.localPort === port && (QUEUE_CALL.exec(request.url) ?? RADIO_CALL.exec(request.url))) || [];
    if (!device) return;
    const hangs = tts.faults.outage === 'hang';
    if (!operation) {
      const onFailed = RADIO_CALL.test(request.url) ? onFailedRead : onFailedList;
      if (hangs) onFailed(device);
      else response.once('finish', () => response.statusCode !== 200 && onFailed(device));
    } else if (hangs) {
      const chunks = [];
      request.on('data', (chunk) => chunks.push(chunk));
      request.on('end', () => {
        const { downlinks = [] } = JSON.parse(Buffer.concat(chunks));
        onHungPush(device, operation.slice(1), downlinks);
      });
    }
  };
  subscribe(CHANNEL, onRequest);
  return { stop: async () => void unsubscribe(CHANNEL, onRequest) };
}

module.exports = { watchUnservedCalls };
