import type { Application } from '../../features/config/settings';
import type { Claim, Identities } from '../../features/devices/identities';
import { azureIdOf, validAssignment } from '../../features/devices/policy';
import { deviceKey, type DeviceRecord, type DeviceRef, type Place } from '../../features/devices/record';
import { sameHub } from '../../systems/azure/hub-names';
import type { AccessParts } from './access-keys';

export const sameName = (a: string, b: string | undefined): boolean => a.toLowerCase() === b?.toLowerCase();

/** Whether the configuration still gives the owner this identity. `moved`: it has another by now. */
async function claimStateOf(
  { accessKeys }: AccessParts,
  application: Application,
  record: DeviceRecord,
  owner: Claim,
): Promise<'holds' | 'moved' | 'lapsed'> {
  const { scope } = await accessKeys.of(application);
  const held = validAssignment(application, scope, record);
  const wanted = sameName(azureIdOf(application.deviceId, record), owner.azureId);
  if (sameHub(owner.scope, held?.hub) && held?.deviceId === owner.azureId) return 'holds';
  if (wanted && (sameHub(owner.scope, scope) || !held)) return 'holds';
  return held ? 'moved' : 'lapsed';
}

/** An identity is free again once its owner is gone, or goes by another id or to another destination. */
async function evict(parts: AccessParts, owner: Claim, claimant: DeviceRecord): Promise<boolean> {
  const { config, directory, lookups, clock } = parts;
  if (config.broken.has(owner.application)) return false;
  const application = config.applications.get(owner.application);
  const record = await directory.reload(owner);
  if (!record || record.handedOverAtMs !== undefined) return true;
  let isGone = record.removed === true;
  if (application?.destination.hasIdentities && !isGone) {
    const state = await claimStateOf(parts, application, record, owner);
    if (state === 'moved') return true;
    // It may have been moved to the claimant's application since the last sync.
    isGone =
      state === 'holds' &&
      application.networkServer.hasRegistry &&
      !(await lookups.device(application, record.device));
    if (state === 'holds' && !isGone) return false;
  }
  const isSameDevice = record.listed && sameName(record.devEui ?? '', claimant.devEui ?? '');
  await directory.update(record, (stored) => ({
    ...stored,
    assignment: isGone && isSameDevice ? stored.assignment : undefined,
    handedOverAtMs: isGone ? clock.now() : undefined,
    servedAs: sameName(owner.azureId, stored.servedAs?.deviceId) ? undefined : stored.servedAs,
  }));
  return true;
}

/** Makes the id this device's own in `scope`, or reports the collision. */
export function claimIdentity(
  parts: AccessParts,
  record: DeviceRecord,
  scope: string,
  azureId: string,
): Promise<void> {
  const { application, device } = record;
  return parts.identities.claim({ application, device, scope, azureId }, async (owner) => {
    if (!(await evict(parts, owner, record))) return false;
    await parts.directory.update(record, (stored) => ({ ...stored, ownerSinceMs: parts.clock.now() }));
    return true;
  });
}

export async function ownsIdentity(identities: Identities, ref: DeviceRef, place: Place): Promise<boolean> {
  const owners = await identities.ownersOf(place.deviceId);
  return owners.some((owner) => sameHub(owner.scope, place.hub) && deviceKey(owner) === deviceKey(ref));
}
