import { Http as HttpBase } from 'azure-iot-http-base';
import type { DeviceRegistrationResult, RegistrationRequest } from 'azure-iot-provisioning-device';
import { Http } from 'azure-iot-provisioning-device-http';
import { ConnectorError, hasCode, memberOf, messageOf, toConnectorError } from '../../helpers/errors';
import { type Clock, HOUR_MS, SECOND_MS, sleep, systemClock, withDeadline } from '../../helpers/time';
import { type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { deriveDeviceKey, sharedAccessSignature, splitHost } from './identity';

const REGISTRATION_TIMEOUT_MS = 30 * SECOND_MS;
const DEFAULT_POLL_MS = 2 * SECOND_MS;
const MIN_POLL_MS = 50;
const PENDING = new Set(['assigning', 'unassigned']);

export interface Registration {
  host: string;
  idScope: string;
  groupKey: string;
  registrationId: string;
  modelId: string | undefined;
}

type Done = (error?: Error, result?: DeviceRegistrationResult, response?: unknown, pollMs?: number) => void;

const blocked = (id: string): ConnectorError =>
  new ConnectorError('device_blocked', `${id} is blocked or not approved in IoT Central, or disabled in DPS`);

function failureOf({ host, idScope, registrationId }: Registration, error: unknown): ConnectorError {
  const response = memberOf(error, 'response');
  const status = memberOf(response, 'statusCode');
  const body = messageOf(memberOf(error, 'responseBody') || error);
  const temporary = (code: string, message: string, retryAfterMs?: number): ConnectorError =>
    new ConnectorError(code, message, { retryable: true, retryAfterMs });
  if (body.includes('400209')) return blocked(registrationId);
  if (status === 401) {
    return temporary(
      'dps_unauthorized',
      `the group key does not belong to this ID scope (${idScope}); check dps.groupKey and dps.idScope`,
    );
  }
  if (status === 404)
    return temporary('dps_not_found', `DPS does not know the ID scope ${idScope}; check dps.idScope`);
  if (status === 429) {
    const seconds = Number(memberOf(memberOf(response, 'headers'), 'retry-after')) || 1;
    return temporary('dps_throttled', 'DPS is throttling', seconds * SECOND_MS);
  }
  if (typeof status === 'number' && status < 500)
    return temporary('dps_refused', `DPS answered ${status}: ${body}`);
  return temporary(
    'dps_unreachable',
    `${host}${typeof status === 'number' ? ` answered ${status}` : ''}: ${body}`,
  );
}

function assignmentOf(id: string, { status, registrationState: state }: DeviceRegistrationResult): Assigned {
  if (status === 'assigned' && state?.assignedHub)
    return { hub: state.assignedHub, deviceId: state.deviceId || id };
  if (status === 'disabled' || state?.errorCode === 400209) throw blocked(id);
  const said = messageOf(state?.errorMessage ?? status);
  throw new ConnectorError('dps_failed', `DPS could not assign ${id} to a hub: ${said}`, { retryable: true });
}

export interface Assigned {
  hub: string;
  deviceId: string;
}

/** Drives the SDK's transport ourselves, because its client polls without end and cannot be cancelled. */
export async function register(registration: Registration, pool: HttpsPool, clock: Clock): Promise<Assigned> {
  const { host, idScope, groupKey, registrationId, modelId } = registration;
  const base = new HttpBase();
  base.setOptions({ http: { agent: pool.agentFor(host) } });
  // The transport declares an older copy of the same class.
  const transport = new Http(base as unknown as ConstructorParameters<typeof Http>[0]);
  const signer = { key: deriveDeviceKey(groupKey, registrationId), keyName: 'registration' };
  const resource = `${idScope}/registrations/${registrationId}`;
  transport.setSharedAccessSignature(sharedAccessSignature(resource, signer, clock.now() + HOUR_MS));
  const request: RegistrationRequest = {
    registrationId,
    idScope,
    provisioningHost: splitHost(host).hostname,
    payload: modelId === undefined ? undefined : { modelId },
  };

  const call = (
    start: (done: Done) => void,
  ): Promise<{ result: DeviceRegistrationResult; pollMs: number }> => {
    const answer = new Promise<{ result: DeviceRegistrationResult; pollMs: number }>((resolve, reject) => {
      start((error, result, _response, pollMs) => {
        if (error ?? !result) reject(error ?? new Error('an empty answer'));
        else resolve({ result, pollMs: Number.isFinite(pollMs) ? Number(pollMs) : DEFAULT_POLL_MS });
      });
    });
    return withDeadline(answer, REQUEST_TIMEOUT_MS, 'DPS').catch((error: unknown) => {
      throw failureOf(registration, error);
    });
  };

  const endMs = systemClock.now() + REGISTRATION_TIMEOUT_MS;
  let answer = await call((done) => transport.registrationRequest(request, done));
  const { operationId } = answer.result;
  while (PENDING.has(answer.result.status)) {
    if (systemClock.now() + answer.pollMs > endMs) {
      throw new ConnectorError('dps_unreachable', `DPS did not assign ${registrationId} in time`, {
        retryable: true,
      });
    }
    await sleep(systemClock, Math.max(MIN_POLL_MS, answer.pollMs));
    const { result } = answer;
    answer = await call((done) => transport.queryOperationStatus(request, operationId, done)).catch(
      (error: unknown) => {
        // Asking again is free; registering again is billed.
        if (!hasCode(error, 'dps_throttled', 'dps_unreachable')) throw error;
        return { result, pollMs: toConnectorError(error).retryAfterMs ?? DEFAULT_POLL_MS };
      },
    );
  }
  return assignmentOf(registrationId, answer.result);
}
