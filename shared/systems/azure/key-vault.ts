import type { TokenCredential } from '@azure/core-auth';
import type { SecretClient } from '@azure/keyvault-secrets';
import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { lazy } from '../../helpers/lazy';
import { withDeadline } from '../../helpers/time';

const TIMEOUT_MS = 15_000;

export interface KeyVaultSettings {
  url?: string;
  refreshSeconds: number;
  verifyChallengeResource: boolean;
}

export interface Vault {
  /** `undefined` when there is no such secret. Errors name the secret by `label`. */
  get(name: string, label?: string): Promise<string | undefined>;
  set(name: string, value: string): Promise<void>;
}

export function createVault(settings: KeyVaultSettings, credential: TokenCredential): Vault {
  const client = lazy(async () => {
    if (!settings.url) throw new Error('neither keyVault.url nor the app setting KEY_VAULT_URL is set');
    const { SecretClient } = await import('@azure/keyvault-secrets');
    return new SecretClient(settings.url, credential, {
      disableChallengeResourceVerification: !settings.verifyChallengeResource,
      retryOptions: { maxRetries: 2, retryDelayInMs: 200, maxRetryDelayInMs: 1000 },
    });
  });

  async function call<T>(
    label: string,
    role: string,
    work: (secrets: SecretClient, options: { abortSignal: AbortSignal }) => Promise<T>,
  ): Promise<T> {
    try {
      const options = { abortSignal: AbortSignal.timeout(TIMEOUT_MS) };
      return await withDeadline(work(await client(), options), TIMEOUT_MS, 'Key Vault');
    } catch (error) {
      const refused = memberOf(error, 'statusCode') === 403;
      const why = refused ? `Key Vault refuses this identity; give it the role ${role}` : messageOf(error);
      throw new ConnectorError('secret_unavailable', `${label}: ${why}`);
    }
  }

  return {
    get: (name, label = `keyvault:${name}`) =>
      call(label, 'Key Vault Secrets User', async (secrets, options) => {
        try {
          return (await secrets.getSecret(name, options)).value;
        } catch (error) {
          if (memberOf(error, 'statusCode') === 404) return undefined;
          throw error;
        }
      }),
    async set(name, value) {
      await call(`keyvault:${name}`, 'Key Vault Secrets Officer', (secrets, options) =>
        secrets.setSecret(name, value, options),
      );
    },
  };
}
