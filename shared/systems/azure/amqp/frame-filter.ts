import type { Socket } from 'node:net';

const FRAME_HEADER_BYTES = 8;
/** How the AMQP performatives begin, in hex. */
const BEGIN = '005311';
const END = '005317';
const CLOSE = '005318';
/** A disposition: its list, the role "receiver", the first and last delivery id, "settled", and no outcome. */
const SETTLED_WITHOUT_OUTCOME = /^005315(?:c0.{4}|d0.{16})41(?:43|52..|70.{8}){2}41(?:40)*$/;
/** More than the longest frame body that the expression above matches. */
const INSPECTED_BYTES = 32;

/**
 * The socket as rhea sees it. rhea writes one frame at a time, and has no setting to keep these two kinds from the hub:
 * - A reply to a frame that crossed our end of a session. It is a protocol error, which closes the whole connection.
 * - A settlement without an outcome, which only frees rhea's buffer. The hub might apply it to a redelivery.
 */
export function withFrameFilter(socket: Socket): object {
  const endedChannels = new Set<number>();
  function isWanted(frame: Buffer): boolean {
    const body = frame.toString('hex', FRAME_HEADER_BYTES, FRAME_HEADER_BYTES + INSPECTED_BYTES);
    // The protocol header, heartbeats and the close belong to no session.
    if (body === '' || body.startsWith(CLOSE)) return true;
    const channel = frame.readUInt16BE(6);
    if (body.startsWith(BEGIN)) endedChannels.delete(channel);
    if (endedChannels.has(channel)) return false;
    if (body.startsWith(END)) endedChannels.add(channel);
    return !SETTLED_WITHOUT_OUTCOME.test(body);
  }
  return {
    on: socket.on.bind(socket),
    end: () => socket.end(),
    write: (frame: Buffer) => isWanted(frame) && socket.write(frame),
  };
}
