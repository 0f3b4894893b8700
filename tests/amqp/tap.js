const tls = require('node:tls');
const frames = require('rhea/lib/frames');

const HEADER_BYTES = 8;

/** Stands between clients and the hub, and decodes the frames that the clients send. */
async function startTap(pems, hubPort) {
  const sockets = new Set();
  const tap = { sent: [], cutNextFrame: false };
  const server = tls.createServer({ cert: pems.cert, key: pems.key }, (client) => {
    const hub = tls.connect({ host: '127.0.0.1', port: hubPort });
    let unread = Buffer.alloc(0);
    let offset = HEADER_BYTES;
    let cut = false;
    client.on('data', (bytes) => {
      hub.write(bytes);
      unread = Buffer.concat([unread, bytes]);
      while (unread.length >= offset + 4 && unread.length >= offset + unread.readUInt32BE(offset)) {
        const end = offset + unread.readUInt32BE(offset);
        const { performative, channel } = frames.read_frame(unread.subarray(offset, end));
        if (performative)
          tap.sent.push({ kind: String(performative.constructor).split('#')[0], channel, performative });
        unread = unread.subarray(end);
        offset = 0;
      }
    });
    hub.on('data', (bytes) => {
      if (cut) return;
      cut = tap.cutNextFrame;
      tap.cutNextFrame = false;
      client.write(cut ? bytes.subarray(0, 5) : bytes);
    });
    for (const [socket, other] of [
      [client, hub],
      [hub, client],
    ]) {
      sockets.add(socket);
      socket.on('error', () => socket.destroy());
      socket.on('close', () => {
        sockets.delete(socket);
        other.destroy();
      });
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return Object.assign(tap, {
    port: server.address().port,
    openSockets: () => sockets.size / 2,
    stop() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(resolve));
    },
  });
}

module.exports = { startTap };
