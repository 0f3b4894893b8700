import { once } from 'node:events';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { ConnectorError } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { tlsOptions, type TlsSettings } from './tls';

export interface Endpoint {
  host: string;
  port: number;
  secure: boolean;
  /** Host and port, for messages. */
  address: string;
}

/** After this long without a PUBACK the connection is dropped, or the packet would hold its in-flight slot for ever. */
export const STALL_MS = 60 * SECOND_MS;

const DEFAULT_PORTS: Record<string, number | undefined> = { 'mqtt:': 1883, 'mqtts:': 8883 };

/** Errors never quote the URL, which may hold a password. */
export function endpointOf(text: string): Endpoint {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const defaultPort = DEFAULT_PORTS[url?.protocol ?? ''];
  if (!url?.hostname || !defaultPort) {
    throw new ConnectorError(
      'mqtt_settings',
      'The MQTT setting "url" must be mqtts://HOST[:PORT] or mqtt://HOST[:PORT].',
    );
  }
  if (url.username || url.password) {
    throw new ConnectorError(
      'mqtt_settings',
      'The MQTT setting "url" may not hold a login. Use "username" and "password".',
    );
  }
  const port = url.port ? Number(url.port) : defaultPort;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return { host, port, secure: url.protocol === 'mqtts:', address: `${url.hostname}:${port}` };
}

/** Resolves only once the broker is verified, so that no login is written to an impostor. `signal` destroys the socket. */
export async function openSocket(
  { host, port, secure }: Endpoint,
  settings: TlsSettings,
  nowMs: number,
  signal: AbortSignal,
): Promise<Socket> {
  if (!secure && (settings.ca ?? settings.cert ?? settings.key ?? settings.pfx ?? settings.fingerprint256)) {
    throw new ConnectorError(
      'mqtt_settings',
      'The MQTT settings ask for TLS, so "url" must start with mqtts://.',
    );
  }
  const tcp = { host, port, signal };
  const socket = secure
    ? connectTls({ ...tcp, servername: isIP(host) ? undefined : host, ...tlsOptions(settings, nowMs) })
    : connectTcp(tcp);
  await once(socket, secure ? 'secureConnect' : 'connect');
  return socket.setNoDelay();
}
