import { problemOf } from '../../../features/devices/pauses';
import type { DeviceRecord } from '../../../features/devices/record';
import type { Pass, SyncParts } from '../../../features/devices/sync/pass';
import type { ConnectorError } from '../../../helpers/errors';
import { HubRegistry } from '../../../systems/azure/hub-registry';
import { requestOf } from '../access-keys';
import type { HubParts } from '../provisioner';

/** A pass with the parts that reach the hub and DPS. */
export type IdentityPass = Pass<SyncParts & HubParts>;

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
