import { deviceRoutes } from './device-api';
import { Hub, type HubSettings } from './hub';
import { serveRest, type ServerTls } from './rest';

export type SimulatedHub = Hub & { host: string; connectionString(policy?: string): string; stop(): Promise<void> };

export async function startHub(options: HubSettings & { tls: ServerTls; port?: number }): Promise<SimulatedHub> {
  const hub = new Hub(options);
  const https = await serveRest({
    tls: options.tls,
    port: options.port,
    routes: deviceRoutes(hub),
    outage: () => hub.faults.outage,
    latencyMs: () => hub.faults.latencyMs,
    refuse: ({ status, name, code, message }) => ({
      status,
      headers: { 'iothub-errorcode': name },
      body: { Message: `ErrorCode:${name};${message}`, errorCode: code },
    }),
  });
  const host = `${hub.hostname}:${https.port}`;
  return Object.assign(hub, {
    host,
    connectionString: (policy = 'iothubowner') =>
      `HostName=${host};SharedAccessKeyName=${policy};SharedAccessKey=${hub.access.policy(policy).key}`,
    stop: () => https.stop(),
  });
}
