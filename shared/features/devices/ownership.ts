import type { Config } from '../config/settings';
import { type Accesses, validAssignment } from './access';
import type { Directory } from './directory';
import type { Claim, Identities } from './identities';
import { azureIdOf } from './policy';
import { deviceKey, type DeviceRef, type Place } from './record';

interface Parts {
  config: Config;
  directory: Directory;
  identities: Identities;
  accesses: Accesses;
}

export const sameName = (a: string, b: string | undefined): boolean => a.toLowerCase() === b?.toLowerCase();

/** An identity is free again once its owner is gone, or goes by another id or to another destination. */
async function evict({ config, directory, accesses }: Parts, owner: Claim): Promise<boolean> {
  if (config.broken.has(owner.application)) return false;
  const application = config.applications.get(owner.application);
  const record = await directory.reload(owner);
  if (!record) return true;
  if (application && !application.broker && !record.removed) {
    const { scope } = await accesses.of(application);
    const held = validAssignment(application, scope, record);
    const wanted = sameName(azureIdOf(application.deviceId, record), owner.azureId);
    if (held?.hub === owner.scope && held.deviceId === owner.azureId) return false;
    if (wanted && (scope === owner.scope || !held)) return false;
    if (held) return true;
  }
  await directory.update(record, (stored) => ({
    ...stored,
    assignment: undefined,
    servedAs: sameName(owner.azureId, stored.servedAs?.deviceId) ? undefined : stored.servedAs,
  }));
  return true;
}

/** Makes the id this device's own in `scope`, or reports the collision. */
export function claimIdentity(
  parts: Parts,
  { application, device }: DeviceRef,
  scope: string,
  azureId: string,
): Promise<void> {
  return parts.identities.claim({ application, device, scope, azureId }, (owner) => evict(parts, owner));
}

export async function ownsIdentity(identities: Identities, ref: DeviceRef, place: Place): Promise<boolean> {
  const owners = await identities.ownersOf(place.deviceId);
  return owners.some((owner) => sameName(owner.scope, place.hub) && deviceKey(owner) === deviceKey(ref));
}
