import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { readBody } from '../loopback-server';
import { KEEP_ALIVE_MS } from './protocol';
import type { WorkerProcess } from './worker-process';

/**
 * Serves HTTP in the host and passes each request to a worker, as the real host does. A busy worker takes handed-over
 * sockets one at a time, and would be blamed for that wait.
 */
export function relayServer(nextWorker: () => Promise<WorkerProcess>, maxBodyBytes: number): Server {
  async function relay(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, url, headers } = request;
    const bytes = await readBody(request, maxBodyBytes);
    if (!bytes) {
      response.writeHead(500).end();
      return;
    }
    const channel = await (await nextWorker()).ready();
    const answer = await channel.call('serve', { method, url, headers, base64: bytes.toString('base64') });
    response.writeHead(answer.status, answer.headers).end(Buffer.from(answer.base64, 'base64'));
  }
  return createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) => {
    relay(request, response).catch(() => response.destroy());
  });
}
