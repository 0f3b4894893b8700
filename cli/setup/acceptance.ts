import { referenceOf } from '../../shared/features/config/reference';
import type { Application, SecretRef } from '../../shared/features/config/settings';
import type { ErrorCode } from '../../shared/helpers/error-codes';
import { hasCode, messageOf } from '../../shared/helpers/errors';
import { parseConnectionString } from '../../shared/systems/azure/connection-string';
import { TtsApi } from '../../shared/systems/tts/api';
import { refusesGroupKey } from '../doctor/dps';
import { HubChecks } from '../doctor/hub';
import { describeRights, neededRights, readRights } from '../doctor/rights';
import type { Run } from './run';

export type Acceptance = { answer: 'accepted' } | { answer: 'refused' | 'doubtful'; why: string };

/** The errors that say nothing of the secret. */
const NO_ANSWER: ErrorCode[] = [
  'timeout',
  'tts_unreachable',
  'tts_no_answer',
  'tts_not_found',
  'tts_rate_limited',
  'dps_unreachable',
  'dps_throttled',
  'hub_unreachable',
  'mqtt_unreachable',
];

/** Secrets that only work together have one name here, and are tried together. */
export const loginNameOf = (path: string): string => /^(broker|wisgate)\./.exec(path)?.[1] ?? path;

async function tryLogin(
  { connector, secretStore }: Run,
  application: Application,
  login: string,
  values: Map<SecretRef, string>,
): Promise<Acceptance | undefined> {
  const { pool, clock, random } = connector;
  const get = async (reference: SecretRef): Promise<string> =>
    values.get(reference) ?? secretStore.get(reference);
  const [value = ''] = values.values();
  const { dps } = application;
  if (login === 'apiKey' && application.tts) {
    const rights = await readRights(new TtsApi(application, { get, refresh: get }));
    const missing = neededRights(application).filter((right) => !rights.has(right));
    if (missing.length > 0) return { answer: 'doubtful', why: `it lacks ${describeRights(missing)}` };
  }
  if (login === 'dps.groupKey' && dps && (await refusesGroupKey(connector, dps, value)))
    return { answer: 'refused', why: `DPS refuses it for the ID scope ${dps.idScope}` };
  if (login === 'dps.serviceConnectionString') {
    const { DpsService } = await import('../../shared/systems/azure/dps-service');
    const service = new DpsService(parseConnectionString(value, 'the value'), pool, clock);
    await service.groupKeys(dps?.enrollmentGroupId ?? application.id);
  }
  if (login === 'hub.connectionString' || login === 'dps.hubConnectionString') {
    const policy = parseConnectionString(value, 'the value');
    const accepts = await new HubChecks(connector, application, policy).acceptsKey();
    if (accepts === false)
      return { answer: 'refused', why: `${policy.host} refuses the policy ${policy.keyName}` };
    if (!accepts)
      return {
        answer: 'doubtful',
        why: 'its key is wrong, or its policy has only DeviceConnect, which the hub cannot be asked about',
      };
  }
  if (login === 'broker' || login === 'wisgate') {
    const getBytes = async (reference: SecretRef): Promise<Buffer> =>
      referenceOf(reference).kind === 'file'
        ? connector.secrets.getBytes(reference)
        : Buffer.from(await get(reference), 'base64');
    const { checkMqtt } = await import('../mqtt-check');
    await checkMqtt(application, login, { secrets: { get, getBytes }, clock, random });
  }
  return undefined;
}

/** Asks the service whose secrets these are. One that no service checks, such as a webhook secret, is accepted. */
export function acceptanceOf(
  run: Run,
  application: Application,
  login: string,
  values: Map<SecretRef, string>,
): Promise<Acceptance> {
  return tryLogin(run, application, login, values).then(
    (doubt) => doubt ?? { answer: 'accepted' },
    (error: unknown) =>
      hasCode(error, ...NO_ANSWER)
        ? { answer: 'doubtful', why: `it could not be tried (${messageOf(error)})` }
        : { answer: 'refused', why: messageOf(error) },
  );
}
