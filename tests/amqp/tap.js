const tls = require('node:tls');
const rhea = require('rhea');

const HEADER_BYTES = 8;
/** The performatives, from the code 0x10 on. */
const KINDS = ['open', 'begin', 'attach', 'flow', 'transfer', 'disposition', 'detach', 'end', 'close'];
const AMQP_VALUE_SECTION = Buffer.from('005377', 'hex');

/** `undefined` for a heartbeat. rhea decodes only messages, so the list of fields is given to it as a body. */
function readFrame(frame) {
  if (frame.length === HEADER_BYTES) return undefined;
  const [, , code] = frame.subarray(HEADER_BYTES);
  const list = frame.subarray(HEADER_BYTES + 3);
  const listBytes = list[0] === 0xd0 ? 5 + list.readUInt32BE(1) : list[0] === 0xc0 ? 2 + list[1] : 1;
  const fields = rhea.message.decode(Buffer.concat([AMQP_VALUE_SECTION, list.subarray(0, listBytes)])).body;
  return {
    kind: KINDS[code - 0x10],
    channel: frame.readUInt16BE(6),
    fields,
    payload: list.subarray(listBytes),
  };
}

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
        const frame = readFrame(unread.subarray(offset, end));
        if (frame) tap.sent.push(frame);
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
