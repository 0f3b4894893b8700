import { randomBytes } from 'node:crypto';
import { referenceOf } from '../../shared/features/config/reference';
import { checkSecretValue, secretsOf } from '../../shared/features/config/rules';
import type { Application, DpsSettings, SecretRef } from '../../shared/features/config/settings';
import { ConnectorError, hasCode, messageOf } from '../../shared/helpers/errors';
import { parseConnectionString } from '../../shared/systems/azure/connection-string';
import { TtsApi } from '../../shared/systems/tts/api';
import { readRights } from '../doctor/rights';
import { parseSettings } from '../import/old-settings';
import type { Run } from './run';
import { inVault } from './secret-store';

export const newWebhookSecret = (): string => randomBytes(32).toString('hex');

const variableOf = (name: string): string => `TTN_AZURE_SECRET_${name.toUpperCase().replaceAll('-', '_')}`;

/** NAME=value lines, or a JSON object. */
export function parseSecretsFile(text: string): Record<string, string> {
  return Object.fromEntries(parseSettings(text).map(([path, value]) => [path.join(':'), value]));
}

function offered({ given = {}, connector }: Run, reference: SecretRef): string | undefined {
  const { name } = referenceOf(reference);
  const inFile = Object.entries(given).find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1];
  return (inFile ?? connector.env[variableOf(name)])?.trim() || undefined;
}

async function askFor({ ask, dryRun }: Run, setting: string, reference: SecretRef): Promise<string> {
  const { name } = referenceOf(reference);
  const answer = dryRun ? undefined : (await ask?.(`${setting} (hidden): `))?.trim();
  if (answer) return answer;
  throw new ConnectorError(
    'secret_missing',
    `the vault lacks ${name} (${setting}): type it at a terminal, set ${variableOf(name)}, or put it in --secrets FILE`,
  );
}

/** A mistyped key must not replace one that works. Other failures are left for the later steps to name. */
async function requireWorkingKey(application: Application, key: string): Promise<void> {
  const only = (): Promise<string> => Promise.resolve(key);
  await readRights(new TtsApi(application, { get: only, refresh: only })).catch((error: unknown) => {
    if (hasCode(error, 'tts_unauthorized', 'tts_other_application')) throw error;
  });
}

async function store(
  run: Run,
  application: Application,
  path: string,
  reference: SecretRef,
  value: string,
): Promise<void> {
  try {
    checkSecretValue(path, value);
    if (path === 'apiKey') await requireWorkingKey(application, value);
  } catch (error) {
    throw new ConnectorError('secret_malformed', `${reference} is not stored: ${messageOf(error)}`);
  }
  await run.secretStore.store(reference, value);
  run.tell(application.id, 'changed', `store ${reference}`);
}

async function ensureSecret(
  run: Run,
  application: Application,
  path: string,
  reference: SecretRef,
): Promise<void> {
  if (path.endsWith('.pfx') && !inVault(reference)) return;
  const current = await run.secretStore.find(reference);
  if (!inVault(reference)) return;
  const isWebhookSecret = path === 'webhookSecret';
  // Replacing a webhook secret in one go would lose uplinks, so that is left to --rotate.
  if (isWebhookSecret && current !== undefined) return;
  const value =
    offered(run, reference) ??
    current ??
    (isWebhookSecret ? newWebhookSecret() : await askFor(run, `${application.id}.${path}`, reference));
  if (value !== current) await store(run, application, path, reference, value);
}

async function ensureGroup(
  run: Run,
  application: Application,
  dps: DpsSettings,
  service: SecretRef,
): Promise<void> {
  const { connector, secretStore, dryRun, tell } = run;
  const { DpsService } = await import('../../shared/systems/azure/dps-service');
  const policy = parseConnectionString(await secretStore.get(service), 'dps.serviceConnectionString');
  const groups = new DpsService(policy, connector.pool, connector.clock);
  const id = dps.enrollmentGroupId ?? application.id;
  const current = await secretStore.find(dps.groupKey);
  const preferred = (inVault(dps.groupKey) ? offered(run, dps.groupKey) : undefined) ?? current;
  if (preferred !== undefined) checkSecretValue('groupKey', preferred);
  let keys: string[] | undefined = await groups.groupKeys(id);
  tell(
    application.id,
    keys ? 'ok' : 'changed',
    keys ? `the enrolment group ${id} exists` : `create the enrolment group ${id}`,
  );
  keys ??= [
    dryRun
      ? (preferred ?? randomBytes(32).toString('base64'))
      : (await groups.ensureGroup(id, preferred)).key,
  ];
  // The devices' keys derive from the stored one, so it is never swapped for another group's.
  if (preferred !== undefined && !keys.includes(preferred)) {
    throw new ConnectorError(
      'group_key_differs',
      `dps.groupKey is not a key of the enrolment group ${id}: set dps.enrollmentGroupId to its group, or supply this group's key`,
    );
  }
  const key = preferred ?? keys[0] ?? '';
  if (key !== current) await store(run, application, 'dps.groupKey', dps.groupKey, key);
}

/** Leaves every secret of the application in place, and its enrolment group too. */
export async function ensureSecrets(run: Run, application: Application): Promise<void> {
  const { dps } = application;
  const service = dps?.serviceConnectionString;
  for (const [path, reference] of secretsOf(application)) {
    if (path !== 'dps.groupKey' || !service) await ensureSecret(run, application, path, reference);
  }
  if (dps && service) await ensureGroup(run, application, dps, service);
}
