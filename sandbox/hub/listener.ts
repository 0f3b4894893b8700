import type { Server, Socket } from 'node:net';
import { type Listening, listenOnLoopback } from '../loopback-server';

export interface Listener extends Listening {
  openSockets: () => number;
  drop: () => void;
  /** The sockets that are open now go silent for good. */
  freeze: () => void;
  isFrozen: (socket: Socket) => boolean;
}

/** A TLS server on loopback whose sockets can be counted, dropped and frozen. */
export async function listenWithFaults(server: Server, port: number | undefined): Promise<Listener> {
  const frozenBySocket = new Map<Socket, boolean>();
  server.prependListener('secureConnection', (socket: Socket) => {
    frozenBySocket.set(socket, false);
    socket.once('close', () => frozenBySocket.delete(socket));
  });
  return {
    ...(await listenOnLoopback(server, port)),
    openSockets: () => frozenBySocket.size,
    drop: () => frozenBySocket.forEach((_, socket) => socket.destroy()),
    freeze: () => frozenBySocket.forEach((_, socket) => frozenBySocket.set(socket, true)),
    isFrozen: (socket) => frozenBySocket.get(socket) === true,
  };
}
