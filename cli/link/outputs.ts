// The template's outputs, as azd and the Azure CLI hand them over.
import type { Env } from '../../shared/helpers/env';
import { memberOf } from '../../shared/helpers/errors';
import { isObject } from '../../shared/helpers/json';
import { parseJsonc } from '../../shared/helpers/jsonc';
import { type Deployment, DEPLOYMENT_FORMAT } from '../folder/deployment';
import { lifetimeSeconds } from '../options';

export const OUTPUTS = [
  'functionAppName',
  'functionAppUrl',
  'functionAppResourceUrl',
  'keyVaultUrl',
  'storageAccountName',
  'tenantId',
  'subscriptionId',
  'appPlan',
  'appMemoryMB',
  'appWarmInstances',
  'alertRules',
  'publisherClientId',
  'alertAddress',
  'idScope',
  'dpsHost',
  'hubDeliveryCount',
  'hubLifetime',
] as const;
/** The later outputs can be empty, and Windows treats an empty variable as not set. */
const REQUIRED = OUTPUTS.slice(0, OUTPUTS.indexOf('publisherClientId'));

export interface Linked {
  deployment: Deployment;
  dps?: { idScope: string; host: string };
  hub?: { deliveryCount: number; lifetimeSeconds: number };
}

/** From what `az deployment group create` or `show` prints, whole or only its outputs. */
export function outputsIn(text: string): Env {
  if (text.trim() === '') throw new Error('it is empty; did the deployment fail?');
  const printed = parseJsonc(text);
  const outputs = memberOf(memberOf(printed, 'properties'), 'outputs') ?? printed;
  const entries = isObject(outputs) ? Object.entries(outputs) : [];
  return Object.fromEntries(
    entries.flatMap(([name, output]) => {
      const value = memberOf(output, 'value');
      return typeof value === 'string' || typeof value === 'number' ? [[name, String(value)]] : [];
    }),
  );
}

export function linkedFrom(outputs: Env, login: Deployment['login']): Linked {
  // Azure and Windows each change the letter case of a name.
  const byName = new Map(Object.entries(outputs).map(([name, value]) => [name.toLowerCase(), value]));
  const get = (name: (typeof OUTPUTS)[number]): string => byName.get(name.toLowerCase())?.trim() ?? '';
  const missing = REQUIRED.find((name) => get(name) === '');
  if (missing) {
    throw new Error(
      `the output ${missing} is missing. Deploy this version's template with azd provision, or pipe what az deployment group create prints to ttn-azure link -`,
    );
  }
  const numberOf = (name: (typeof OUTPUTS)[number]): number => {
    if (/^\d+$/.test(get(name))) return Number(get(name));
    throw new Error(`the output ${name} is not a whole number`);
  };
  const deployment: Deployment = {
    format: DEPLOYMENT_FORMAT,
    functionAppName: get('functionAppName'),
    functionAppUrl: get('functionAppUrl'),
    functionAppResourceUrl: get('functionAppResourceUrl'),
    keyVaultUrl: get('keyVaultUrl'),
    storageAccountName: get('storageAccountName'),
    login,
    tenantId: get('tenantId'),
    subscriptionId: get('subscriptionId'),
    publisherClientId: get('publisherClientId'),
    alertAddress: get('alertAddress'),
    hosting: {
      plan: get('appPlan') === 'basic' ? 'basic' : 'flex',
      memoryMB: numberOf('appMemoryMB'),
      warmInstances: numberOf('appWarmInstances'),
      alertRules: numberOf('alertRules'),
    },
  };
  const dps = get('idScope') ? { idScope: get('idScope'), host: get('dpsHost') } : undefined;
  const hub = get('hubLifetime')
    ? { deliveryCount: numberOf('hubDeliveryCount'), lifetimeSeconds: lifetimeSeconds(get('hubLifetime')) }
    : undefined;
  return { deployment, dps, hub };
}
