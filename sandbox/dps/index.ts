import { randomUUID } from 'node:crypto';
import { isoTime } from '../hub/json';
import { serveRest, type ServerTls } from '../hub/rest';
import { deviceRoutes } from './device-api';
import { Dps, type DpsSettings } from './dps';
import { SERVICE_POLICY, serviceRoutes } from './service-api';

export { deriveKey, type DpsLimits, type Registration } from './dps';

const HOSTNAME = '127.0.0.1';
const REFUSAL_RETRY_SECONDS = 1;

export interface DpsOptions extends DpsSettings {
  tls: ServerTls;
  port?: number;
}

export interface SimulatedDps extends Dps {
  /** With its port. */
  host: string;
  serviceConnectionString: string;
  stop(): Promise<void>;
}

export async function startDps(options: DpsOptions): Promise<SimulatedDps> {
  const dps = new Dps(options);
  const server = await serveRest({
    tls: options.tls,
    port: options.port,
    routes: { ...deviceRoutes(dps), ...serviceRoutes(dps, HOSTNAME) },
    outage: () => dps.faults.outage,
    refuse: ({ status, code, message }) => ({
      status,
      headers:
        status >= 429
          ? { 'Retry-After': String(dps.faults.retryAfterSeconds ?? REFUSAL_RETRY_SECONDS) }
          : undefined,
      body: { errorCode: code, trackingId: randomUUID(), message, timestampUtc: isoTime(dps.clock.now()) },
    }),
  });
  const host = `${HOSTNAME}:${server.port}`;
  return Object.assign(dps, {
    host,
    serviceConnectionString: `HostName=${host};SharedAccessKeyName=${SERVICE_POLICY};SharedAccessKey=${dps.serviceKey}`,
    stop: () => server.stop(),
  });
}
