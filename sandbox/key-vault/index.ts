import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import { leftUnanswered, listenOnLoopback, type Outage, readBody, sendJson } from '../loopback-server';
import { startEntra, VAULT_RESOURCE } from './entra';

const SECRET_NAME = /^[0-9a-z-]{1,127}$/i;
const SECRET_ROUTE = /^\/secrets\/([^/?]+)\/?(\w*)\?.*api(?:-|%2D)version=/i;
const MAX_VALUE_BYTES = 25 * 1024;
const MAX_BODY_BYTES = 8 * MAX_VALUE_BYTES;

export interface SimulatedKeyVault {
  url: string;
  /** The app settings that lead a client to this vault and to its Entra tenant. */
  env: Record<
    'AZURE_TENANT_ID' | 'AZURE_CLIENT_ID' | 'AZURE_CLIENT_SECRET' | 'AZURE_AUTHORITY_HOST' | 'KEY_VAULT_URL',
    string
  >;
  set(name: string, value: string): void;
  get(name: string): string | undefined;
  /** How many requests have come to the vault, challenged ones included. */
  requests: number;
  /** An `outage` of true is `error`. */
  faults: { outage: Outage | true; forbidden: boolean };
  stop(): Promise<void>;
}

interface Version {
  id: string;
  value: string;
  attributes: { enabled: boolean; created: number; updated: number };
}

type Answer = [status: number, body: object];

const refusal = (status: number, code: string, message: string): Answer => [
  status,
  { error: { code, message } },
];

function valueIn(body: Buffer | undefined): string | undefined {
  try {
    const { value } = JSON.parse(String(body)) as { value?: unknown };
    return typeof value === 'string' && Buffer.byteLength(value) <= MAX_VALUE_BYTES ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Get and set secret, behind the Bearer challenge. Names match in any letter case, as in Azure. */
export async function startKeyVault({
  tls,
}: {
  tls: { cert: string; key: string };
}): Promise<SimulatedKeyVault> {
  const entra = await startEntra(tls);
  const secrets = new Map<string, Version[]>();
  const versionsOf = (name: string): Version[] => secrets.get(name.toLowerCase()) ?? [];

  function set(name: string, value: string): Version {
    if (!SECRET_NAME.test(name)) throw new Error(`A secret's name has only letters, digits and "-": ${name}`);
    const seconds = Math.floor(Date.now() / 1000);
    const id = `${url}/secrets/${name}/${randomUUID().replaceAll('-', '')}`;
    const version = { id, value, attributes: { enabled: true, created: seconds, updated: seconds } };
    secrets.set(name.toLowerCase(), [...versionsOf(name), version]);
    return version;
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<Answer> {
    if (vault.faults.outage) return refusal(503, 'ServiceUnavailable', 'The service is unavailable.');
    if (!entra.opensVault(/^Bearer (.+)$/.exec(request.headers.authorization ?? '')?.[1] ?? '')) {
      const challenge = `Bearer authorization="${entra.url}/${entra.tenantId}", resource="${VAULT_RESOURCE}"`;
      response.setHeader('WWW-Authenticate', challenge);
      return refusal(401, 'Unauthorized', 'AKV10000: Request is missing a valid Bearer token.');
    }
    if (vault.faults.forbidden) return refusal(403, 'Forbidden', 'Caller is not authorized.');

    const [, name, versionId] = SECRET_ROUTE.exec(request.url ?? '') ?? [];
    if (name === undefined || !SECRET_NAME.test(name)) {
      return refusal(400, 'BadParameter', 'The request URI contains an invalid name, or no api-version.');
    }
    if (request.method === 'PUT') {
      const value = valueIn(await readBody(request, MAX_BODY_BYTES));
      if (value === undefined) return refusal(400, 'BadParameter', 'The value is missing, or over 25 KB.');
      return [200, set(name, value)];
    }
    if (request.method !== 'GET') return refusal(405, 'MethodNotAllowed', 'Only GET and PUT are simulated.');
    const version = versionsOf(name).findLast(({ id }) => !versionId || id.endsWith(`/${versionId}`));
    if (version) return [200, version];
    return refusal(404, 'SecretNotFound', `A secret with (name/id) ${name} was not found in this key vault.`);
  }

  const server = await listenOnLoopback(
    createServer({ cert: tls.cert, key: tls.key, keepAliveTimeout: 120_000 }, (request, response) => {
      const { outage } = vault.faults;
      vault.requests++;
      if (outage !== true && leftUnanswered(outage, request)) return;
      answer(request, response).then(
        ([status, body]) => sendJson(response, status, body),
        () => response.destroy(),
      );
    }),
  );
  const url = `https://127.0.0.1:${server.port}`;
  const vault: SimulatedKeyVault = {
    url,
    env: {
      AZURE_TENANT_ID: entra.tenantId,
      AZURE_CLIENT_ID: entra.clientId,
      AZURE_CLIENT_SECRET: entra.clientSecret,
      AZURE_AUTHORITY_HOST: entra.url,
      KEY_VAULT_URL: url,
    },
    set: (name, value) => void set(name, value),
    get: (name) => versionsOf(name).at(-1)?.value,
    requests: 0,
    faults: { outage: false, forbidden: false },
    async stop() {
      await Promise.all([server.stop(), entra.stop()]);
    },
  };
  return vault;
}
