import { randomUUID } from 'node:crypto';
import { ConnectorError, hasCode, messageOf, toConnectorError } from '../../helpers/errors';
import { isObject, type JsonObject, objectOr, tryParseJson } from '../../helpers/json';
import { type Clock, SECOND_MS, sleep, systemClock } from '../../helpers/time';
import { headerOf, type HttpsAnswer, type HttpsPool } from './https-pool';
import { deriveDeviceKey, sharedAccessSignature, TOKEN_LIFE_MS, USER_AGENT } from './identity';

const REGISTRATION_TIMEOUT_MS = 30 * SECOND_MS;
const DEFAULT_POLL_MS = 2 * SECOND_MS;
const MIN_POLL_MS = 50;
const BLOCKED_ERROR_CODE = 400209;

export interface Registration {
  host: string;
  idScope: string;
  groupKey: string;
  registrationId: string;
  modelId: string | undefined;
}

export interface Assigned {
  hub: string;
  deviceId: string;
}

/** A request to DPS as a member of an enrolment group: a PUT of `body`, or else a GET. */
export function callDps(
  { host, idScope, groupKey, registrationId }: Omit<Registration, 'modelId'>,
  { pool, clock }: { pool: HttpsPool; clock: Clock },
  action: string,
  body?: object,
): Promise<HttpsAnswer> {
  const resource = `${idScope}/registrations/${registrationId}`;
  const signer = { key: deriveDeviceKey(groupKey, registrationId), keyName: 'registration' };
  const headers = {
    Accept: 'application/json',
    'Content-Type': 'application/json; charset=utf-8',
    Authorization: sharedAccessSignature(resource, signer, clock.now() + TOKEN_LIFE_MS),
    'Request-Id': randomUUID(),
    'User-Agent': USER_AGENT,
  };
  const path = `/${resource}/${action}?api-version=2019-03-31`;
  return pool.request(host, body ? 'PUT' : 'GET', path, headers, body && JSON.stringify(body));
}

const retryAfterMsOf = (answer: HttpsAnswer): number =>
  Number(headerOf(answer, 'retry-after') || NaN) * SECOND_MS;

const blocked = (id: string): ConnectorError =>
  new ConnectorError('device_blocked', `${id} is blocked or not approved in IoT Central, or disabled in DPS`);

function failureOf({ host, idScope, registrationId }: Registration, answer: HttpsAnswer): ConnectorError {
  const { status } = answer;
  const body = messageOf(answer.body.toString() || 'no reason given');
  if (body.includes(String(BLOCKED_ERROR_CODE))) return blocked(registrationId);
  if (status === 401) {
    const message = `the group key does not belong to this ID scope (${idScope}); check dps.groupKey and dps.idScope`;
    return new ConnectorError('dps_unauthorized', message);
  }
  if (status === 404)
    return new ConnectorError(
      'dps_not_found',
      `DPS does not know the ID scope ${idScope}; check dps.idScope`,
    );
  if (status === 429)
    return new ConnectorError('dps_throttled', 'DPS is throttling', {
      retryAfterMs: retryAfterMsOf(answer) || SECOND_MS,
    });
  return status < 500
    ? new ConnectorError('dps_refused', `DPS answered ${status}: ${body}`)
    : new ConnectorError('dps_unreachable', `${host} answered ${status}: ${body}`);
}

function assignmentOf(id: string, { status, registrationState }: JsonObject): Assigned {
  const { assignedHub: hub, deviceId, errorCode, errorMessage } = objectOr(registrationState);
  if (status === 'assigned' && hub && typeof hub === 'string')
    return { hub, deviceId: deviceId && typeof deviceId === 'string' ? deviceId : id };
  if (status === 'disabled' || errorCode === BLOCKED_ERROR_CODE) throw blocked(id);
  throw new ConnectorError(
    'dps_failed',
    `DPS could not assign ${id} to a hub: ${messageOf(errorMessage ?? status)}`,
  );
}

/** Makes the provisioning SDK's requests without its client, which polls without a deadline. */
export async function register(registration: Registration, pool: HttpsPool, clock: Clock): Promise<Assigned> {
  const { host, registrationId, modelId } = registration;
  async function call(action: string, body?: object): Promise<{ operation: JsonObject; pollMs: number }> {
    const answer = await callDps(registration, { pool, clock }, action, body).catch((error: unknown) => {
      throw new ConnectorError('dps_unreachable', `${host}: ${messageOf(error)}`);
    });
    if (answer.status >= 300) throw failureOf(registration, answer);
    const operation = tryParseJson(answer.body.toString());
    if (!isObject(operation)) throw new ConnectorError('dps_unreachable', `${host}: an empty answer`);
    const pollMs = retryAfterMsOf(answer);
    return { operation, pollMs: Number.isFinite(pollMs) ? pollMs : DEFAULT_POLL_MS };
  }

  const endMs = systemClock.now() + REGISTRATION_TIMEOUT_MS;
  const payload = modelId === undefined ? undefined : { modelId };
  let { operation, pollMs } = await call('register', { registrationId, payload });
  const poll = `operations/${typeof operation.operationId === 'string' ? operation.operationId : ''}`;
  while (operation.status === 'assigning' || operation.status === 'unassigned') {
    if (systemClock.now() + pollMs > endMs)
      throw new ConnectorError('dps_unreachable', `DPS did not assign ${registrationId} in time`);
    await sleep(systemClock, Math.max(MIN_POLL_MS, pollMs));
    try {
      ({ operation, pollMs } = await call(poll));
    } catch (error) {
      // Polling again is free; registering again is billed.
      if (!hasCode(error, 'dps_throttled', 'dps_unreachable')) throw error;
      pollMs = toConnectorError(error).retryAfterMs ?? DEFAULT_POLL_MS;
    }
  }
  return assignmentOf(registrationId, operation);
}
