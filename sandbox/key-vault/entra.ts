import { randomBytes, randomUUID } from 'node:crypto';
import { createServer } from 'node:https';
import { listenOnLoopback, readBody, sendJson } from '../loopback-server';

export const VAULT_RESOURCE = 'https://vault.azure.net';
const TOKEN_LIFE_SECONDS = 3600;
const MAX_FORM_BYTES = 16 * 1024;
const MAX_TOKENS = 10_000;

export interface Entra {
  url: string;
  tenantId: string;
  clientId: string;
  clientSecret: string;
  /** Whether this is an unexpired token that was issued for Key Vault. */
  opensVault(token: string): boolean;
  stop(): Promise<void>;
}

/** A Microsoft Entra tenant with one application, which signs in with a client secret. */
export async function startEntra(tls: { cert: string; key: string }): Promise<Entra> {
  const [tenantId, clientId] = [randomUUID(), randomUUID()];
  const clientSecret = randomBytes(24).toString('base64url');
  const tokens = new Map<string, { scopes: string[]; expiresAtMs: number }>();
  const refusal = (status: number, error: string, text: string): [number, object] => [
    status,
    { error, error_description: text },
  ];

  function issue(form: URLSearchParams): [number, object] {
    if (form.get('grant_type') !== 'client_credentials') {
      return refusal(400, 'unsupported_grant_type', 'AADSTS70003: The grant type is not supported.');
    }
    if (form.get('client_id') !== clientId) {
      return refusal(400, 'unauthorized_client', 'AADSTS700016: The application is not in the directory.');
    }
    if (form.get('client_secret') !== clientSecret) {
      return refusal(401, 'invalid_client', 'AADSTS7000215: Invalid client secret provided.');
    }
    const [oldest] = tokens.keys();
    if (oldest && tokens.size >= MAX_TOKENS) tokens.delete(oldest);
    const token = randomBytes(32).toString('base64url');
    const scopes = form.get('scope')?.split(' ') ?? [];
    tokens.set(token, { scopes, expiresAtMs: Date.now() + TOKEN_LIFE_SECONDS * 1000 });
    return [200, { token_type: 'Bearer', expires_in: TOKEN_LIFE_SECONDS, access_token: token }];
  }

  function answer(line: string, form: string): [number, object] {
    const base = `${url}/${tenantId}`;
    if (line === `POST /${tenantId}/oauth2/v2.0/token`) return issue(new URLSearchParams(form));
    if (line !== `GET /${tenantId}/v2.0/.well-known/openid-configuration`) {
      return refusal(400, 'invalid_tenant', 'AADSTS90002: Tenant not found.');
    }
    const configuration = {
      issuer: `${base}/v2.0`,
      authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
      token_endpoint: `${base}/oauth2/v2.0/token`,
      jwks_uri: `${base}/discovery/v2.0/keys`,
    };
    return [200, configuration];
  }

  const server = createServer({ cert: tls.cert, key: tls.key }, (request, response) => {
    const line = `${request.method ?? ''} ${request.url?.replace(/\?.*/, '') ?? ''}`;
    readBody(request, MAX_FORM_BYTES).then(
      (form) => sendJson(response, ...answer(line, form?.toString() ?? '')),
      () => response.destroy(),
    );
  });
  const { port, stop } = await listenOnLoopback(server);
  const url = `https://127.0.0.1:${port}`;

  function opensVault(token: string): boolean {
    const issued = tokens.get(token);
    return (
      !!issued && issued.expiresAtMs > Date.now() && issued.scopes.includes(`${VAULT_RESOURCE}/.default`)
    );
  }
  return { url, tenantId, clientId, clientSecret, opensVault, stop };
}
