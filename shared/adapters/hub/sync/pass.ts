import type { ConnectorError } from '../../../helpers/errors';
import type { HttpsPool } from '../../../systems/azure/https-pool';
import type { HubInbox } from '../../../systems/azure/hub-inbox';
import type { HubRegistry } from '../../../systems/azure/hub-registry';
import { type AccessKeys, requestOf } from '../access-keys';
import type { Identities } from '../../../features/devices/identities';
import type { Lookups } from '../../../features/devices/lookups';
import { problemOf } from '../../../features/devices/pauses';
import type { Provisioner } from '../provisioner';
import type { DeviceRecord } from '../../../features/devices/record';
import type { Parts, Pass } from '../../../features/devices/sync/pass';

export interface HubParts {
  accessKeys: AccessKeys;
  identities: Identities;
  lookups: Lookups;
  provisioner: Provisioner;
  pool: HttpsPool;
  inbox: HubInbox;
}

/** A pass with the parts that reach the hub and DPS. */
export type IdentityPass = Pass<Parts & HubParts>;

/** Keeps a failure in the device's record, for the status page and the back-off. */
export async function saveProblem(
  { application, parts }: IdentityPass,
  record: DeviceRecord,
  error: ConnectorError,
): Promise<void> {
  const request = requestOf(application, await parts.accessKeys.of(application), record);
  const problem = problemOf(record, error, request, parts.clock.now());
  await parts.directory.update(record, (stored) => ({ ...stored, problem }));
}

/** Absent without service access to the hub. */
export async function hubRegistryOf({ application, parts }: IdentityPass): Promise<HubRegistry | undefined> {
  const policy = await parts.accessKeys.servicePolicy(application);
  if (!policy) return undefined;
  const { HubRegistry } = await import('../../../systems/azure/hub-registry');
  return new HubRegistry(policy, parts.pool, parts.clock);
}
