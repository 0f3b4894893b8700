import { randomUUID } from 'node:crypto';
import { pushBounded } from '../hub/event-log';
import { isoTime, objectOf, parseObject, textOf } from '../hub/json';
import { checkSize } from '../hub/messages';
import { Refusal } from '../hub/refusal';
import { type Answer, type Call, ok, type Routes } from '../hub/rest';
import { keyBytes, readToken, unauthorized } from '../hub/sas';
import { Throttle } from '../hub/throttle';
import { deriveKey, type Dps, type Group, type RegistrationState } from './dps';

const REGISTRATION_ID = /^[\w.:-]{0,127}[a-z0-9-]$/i;
const KEPT_REGISTRATIONS = 100_000;
const KEPT_OPERATIONS = 4;

interface Operation {
  id: string;
  /** Real time. */
  readyAtMs: number;
  state?: RegistrationState;
}

function authorise(dps: Dps, { headers, params: [idScope = '', id = ''] }: Call): Group {
  if (!REGISTRATION_ID.test(id)) throw new Refusal('ArgumentInvalid', 'The registration id is not valid');
  const token = readToken(headers.authorization, dps.tokenClock.now());
  const isAddressed =
    idScope.toLowerCase() === dps.idScope.toLowerCase() &&
    token.keyName === 'registration' &&
    token.resource.toLowerCase() === `${idScope}/registrations/${id}`.toLowerCase();
  const group = [...dps.groups.values()].find(({ primaryKey, secondaryKey }) =>
    [primaryKey, secondaryKey].some((key) => token.isSignedWith(keyBytes(deriveKey(key, id)))),
  );
  if (!isAddressed || !group) throw unauthorized('Unauthorized');
  return group;
}

function assign(dps: Dps, registrationId: string, group: Group): RegistrationState {
  const key = registrationId.toLowerCase();
  const earlier = dps.states.get(key);
  const now = isoTime(dps.clock.now());
  const common = {
    registrationId,
    createdDateTimeUtc: earlier?.createdDateTimeUtc ?? now,
    lastUpdatedDateTimeUtc: now,
    etag: randomUUID(),
  };
  if (dps.barred.get(key) === 'blocked') {
    const errorMessage = 'Custom allocation failed with status code: 400';
    return { ...common, status: 'failed', errorCode: 400209, errorMessage };
  }
  if (dps.barred.has(key) || !group.enabled) return { ...common, status: 'disabled' };
  const hub = dps.hubFor(registrationId);
  const device = hub.devices.add(registrationId, deriveKey(group.primaryKey, registrationId));
  device.secondaryKey = deriveKey(group.secondaryKey, registrationId);
  const hasMoved = earlier !== undefined && earlier.assignedHub !== hub.host;
  const state: RegistrationState = {
    ...common,
    status: 'assigned',
    assignedHub: hub.host,
    deviceId: registrationId,
    substatus: hasMoved ? 'deviceDataReset' : 'initialAssignment',
  };
  dps.states.set(key, state);
  return state;
}

export function deviceRoutes(dps: Dps): Routes {
  const devices = new Map<string, { polls: Throttle; operations: Operation[] }>();

  function assigning({ id, readyAtMs }: Operation): Answer {
    const remainingSeconds = Math.max(0, Math.ceil(readyAtMs - Date.now())) / 1000;
    const seconds = dps.faults.retryAfterSeconds ?? Math.min(3, remainingSeconds + 0.01);
    const headers = { 'Retry-After': String(Number(seconds.toFixed(3))) };
    return { status: 202, headers, body: { operationId: id, status: dps.faults.pendingStatus } };
  }

  return {
    'PUT /*/registrations/*/register': (call) => {
      dps.requests.register++;
      const group = authorise(dps, call);
      const [, registrationId = ''] = call.params;
      const key = registrationId.toLowerCase();
      checkSize(call.body.length, 96);
      const body = parseObject(call.body);
      if (textOf(body.registrationId)?.toLowerCase() !== key) {
        throw new Refusal('ArgumentInvalid', 'The registration ids of the path and the body differ');
      }
      dps.admit('registrationsPerMinute');
      const payload = objectOf(body.payload);
      const modelId = textOf(payload.modelId) ?? textOf(payload.iotcModelId);
      pushBounded(dps.registrations, { registrationId, modelId, atMs: dps.clock.now() }, KEPT_REGISTRATIONS);

      const { latencyMs } = dps.faults;
      const operation: Operation = { id: randomUUID(), readyAtMs: Date.now() + latencyMs };
      const finish = (): void => void (operation.state = assign(dps, registrationId, group));
      if (latencyMs > 0) setTimeout(finish, latencyMs).unref();
      else finish();
      const device = devices.get(key) ?? { polls: new Throttle(dps.clock, 10_000), operations: [] };
      devices.set(key, device);
      pushBounded(device.operations, operation, KEPT_OPERATIONS);
      return assigning(operation);
    },

    'GET /*/registrations/*/operations/*': (call) => {
      dps.requests.poll++;
      authorise(dps, call);
      const [, registrationId = '', operationId] = call.params;
      const device = devices.get(registrationId.toLowerCase());
      const operation = device?.operations.find(({ id }) => id === operationId);
      if (!device || !operation) throw new Refusal('NotFound', 'There is no such operation');
      dps.admitThrough(device.polls, dps.limits.pollsPer10Seconds);
      const { state } = operation;
      return state
        ? ok({ operationId, status: state.status, registrationState: state })
        : assigning(operation);
    },
  };
}
