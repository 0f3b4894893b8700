import { Agent, createServer, request as httpRequest } from 'node:http';
import { pipeline } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { leftUnanswered, type Listening, listenOnLoopback } from './loopback-server';

export interface StorageProxy {
  connectionString: string;
  /** How many requests have come, to any of the three services. */
  requests: number;
  /** How many sockets have been opened to them. */
  connections: number;
  faults: { outage: false | 'reset' | 'hang' };
  /** Told of each request that has been carried out, before its client is. */
  watch?: (request: { method: string; path: string }, answer: Buffer) => unknown;
  stop(): Promise<void>;
}

/** Stands in front of Azurite, to count requests and to play outages. */
export async function startStorageProxy(connectionString: string): Promise<StorageProxy> {
  const ports = [...connectionString.matchAll(/Endpoint=http:\/\/127\.0\.0\.1:(\d+)/g)].map(
    ([, port]) => port,
  );
  if (ports.length === 0) throw new Error('The connection string has no endpoint on http://127.0.0.1.');

  const agent = new Agent({ keepAlive: true, timeout: 60_000 });
  const fronts = new Map<string | undefined, Listening>();
  const proxy: StorageProxy = {
    connectionString,
    requests: 0,
    connections: 0,
    faults: { outage: false },
    async stop() {
      await Promise.all([...fronts.values()].map((front) => front.stop()));
      agent.destroy();
    },
  };

  for (const port of ports) {
    const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
      proxy.requests++;
      if (leftUnanswered(proxy.faults.outage, request)) return;
      const { method = '', url: path = '', headers } = request;
      const onward = httpRequest({ host: '127.0.0.1', port, method, path, headers, agent }, (answer) => {
        response.writeHead(answer.statusCode ?? 502, answer.headers);
        const { watch } = proxy;
        if (!watch) return void pipeline(answer, response, () => undefined);
        buffer(answer)
          .then(async (body) => {
            await watch({ method, path }, body);
            response.end(body);
          })
          .catch(() => response.destroy());
      });
      onward.on('error', () => response.destroy());
      request.on('error', () => onward.destroy()).pipe(onward);
    });
    server.on('connection', () => proxy.connections++);
    fronts.set(port, await listenOnLoopback(server));
  }
  proxy.connectionString = connectionString.replace(/(?<=Endpoint=http:\/\/127\.0\.0\.1:)\d+/g, (port) =>
    String(fronts.get(port)?.port),
  );
  return proxy;
}
