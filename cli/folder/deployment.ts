// connector.deployment.json: where the folder's app runs. `link` writes it, and it holds no secret.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Env } from '../../shared/helpers/env';
import { isObject } from '../../shared/helpers/json';
import { parseJsonc } from '../../shared/helpers/jsonc';
import { STORAGE_CONNECTION } from '../../shared/systems/storage/names';
import { readFileWith } from '../import/files';
import type { Hosting } from '../sizes/sizes';

export const PUBLISH = 'func azure functionapp publish APP --javascript';

export const DEPLOYMENT_FILE = 'connector.deployment.json';
export const DEPLOYMENT_FORMAT = 1;
const ADDRESSES = ['functionAppName', 'functionAppUrl', 'keyVaultUrl', 'storageAccountName'] as const;

export interface Deployment extends Record<(typeof ADDRESSES)[number], string> {
  format: number;
  /** The tool whose login the commands use. */
  login: 'az' | 'azd';
  tenantId: string;
  subscriptionId: string;
  /** Empty unless the template's githubRepository is set. */
  publisherClientId: string;
  hosting: Omit<Hosting, 'listeners'>;
  /** The function app's URL in Azure Resource Manager. An older file lacks this and `alertAddress`. */
  functionAppResourceUrl?: string;
  /** Empty if alerts are mailed to nobody. */
  alertAddress?: string;
}

function parseDeployment(text: string): Deployment {
  const value = parseJsonc(text);
  const isWhole =
    isObject(value) &&
    value.format === DEPLOYMENT_FORMAT &&
    isObject(value.hosting) &&
    ADDRESSES.every((name) => typeof value[name] === 'string');
  if (!isWhole) throw new Error('it is not as this version of ttn-azure link writes it; run that again');
  return value as unknown as Deployment;
}

export function readDeployment(dir: string): Deployment | undefined {
  const file = join(dir, DEPLOYMENT_FILE);
  return existsSync(file) ? readFileWith(file, parseDeployment) : undefined;
}

/** The settings that lead to the deployment, less those that `env` has. */
export function settingsFor({ keyVaultUrl, storageAccountName, login, tenantId }: Deployment, env: Env): Env {
  const hasStorage = Object.keys(env).some((name) => name.startsWith(STORAGE_CONNECTION) && env[name]);
  const settings = {
    KEY_VAULT_URL: keyVaultUrl,
    ...(hasStorage ? {} : { [`${STORAGE_CONNECTION}__accountName`]: storageAccountName }),
    ...(login === 'azd'
      ? { AZURE_TOKEN_CREDENTIALS: 'AzureDeveloperCliCredential', AZURE_TENANT_ID: tenantId }
      : {}),
  };
  return Object.fromEntries(Object.entries(settings).filter(([name]) => !env[name]));
}
