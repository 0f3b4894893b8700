import { randomUUID } from 'node:crypto';
import { type JsonObject, objectOf, parseObject, textOf } from '../hub/json';
import { Refusal } from '../hub/refusal';
import { type Answer, type Call, checkEtag, NO_CONTENT, ok, type Routes } from '../hub/rest';
import { covers, keyBytes, newKey, readToken, unauthorized } from '../hub/sas';
import type { Dps, Group } from './dps';

export const SERVICE_POLICY = 'provisioningserviceowner';
const MAX_GROUPS = 100;

/** Only the attestation call gives the keys away. */
const describe = (group: Group): JsonObject => ({
  enrollmentGroupId: group.id,
  attestation: { type: 'symmetricKey', symmetricKey: {} },
  provisioningStatus: group.enabled ? 'enabled' : 'disabled',
  etag: group.etag,
});

function attestationOf({ primaryKey, secondaryKey }: Group): JsonObject {
  return { type: 'symmetricKey', symmetricKey: { primaryKey, secondaryKey } };
}

function readKey(given: unknown, earlier: string | undefined): string {
  const key = textOf(given) ?? earlier ?? newKey();
  const { length } = keyBytes(key);
  if (length < 16 || length > 64) throw new Refusal('ArgumentInvalid', 'A key is 16 to 64 bytes in base64');
  return key;
}

function find<T>(records: Map<string, T>, key: string): T {
  const record = records.get(key);
  if (!record) throw new Refusal('NotFound', 'Not Found');
  return record;
}

function remove(records: Map<string, { etag: string }>, key: string, call: Call): Answer {
  checkEtag(call.headers['if-match'], find(records, key).etag);
  records.delete(key);
  return NO_CONTENT;
}

function putGroup(dps: Dps, key: string, call: Call): Answer {
  const body = parseObject(call.body);
  const attestation = objectOf(body.attestation);
  if (attestation.type !== 'symmetricKey') {
    throw new Refusal('ArgumentInvalid', 'Only symmetricKey attestation is simulated');
  }
  const earlier = dps.groups.get(key);
  const ifMatch = call.headers['if-match'];
  if (earlier && ifMatch === undefined) throw new Refusal('Conflict', 'The enrollment group already exists');
  if (earlier) checkEtag(ifMatch, earlier.etag);
  else if (dps.groups.size >= MAX_GROUPS) throw new Refusal('ArgumentInvalid', 'Too many enrollment groups');
  const keys = objectOf(attestation.symmetricKey);
  const group: Group = {
    id: call.params[0] ?? key,
    primaryKey: readKey(keys.primaryKey, earlier?.primaryKey),
    secondaryKey: readKey(keys.secondaryKey, earlier?.secondaryKey),
    enabled: body.provisioningStatus !== 'disabled',
    etag: randomUUID(),
  };
  dps.groups.set(key, group);
  return ok(describe(group));
}

export function serviceRoutes(dps: Dps, hostname: string): Routes {
  const guarded =
    (handle: (key: string, call: Call) => Answer) =>
    (call: Call): Answer => {
      dps.requests.service++;
      const token = readToken(call.headers.authorization, dps.tokenClock.now());
      const isOwner = token.keyName === SERVICE_POLICY && token.isSignedWith(keyBytes(dps.serviceKey));
      if (!isOwner || !covers(token.resource, hostname, '')) throw unauthorized('Unauthorized');
      dps.admit('operationsPerMinute');
      return handle((call.params[0] ?? '').toLowerCase(), call);
    };
  return {
    'PUT /enrollmentGroups/*': guarded((key, call) => putGroup(dps, key, call)),
    'GET /enrollmentGroups/*': guarded((key) => ok(describe(find(dps.groups, key)))),
    'POST /enrollmentGroups/*/attestationmechanism': guarded((key) =>
      ok(attestationOf(find(dps.groups, key))),
    ),
    'DELETE /enrollmentGroups/*': guarded((key, call) => remove(dps.groups, key, call)),
    'GET /registrations/*': guarded((key) => ok(find(dps.states, key))),
    'DELETE /registrations/*': guarded((key, call) => remove(dps.states, key, call)),
  };
}
