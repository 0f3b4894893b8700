import type { Application } from '../../../features/config/settings';
import type { Directory } from '../../../features/devices/directory';
import type { Claim } from '../../../features/devices/identities';
import type { DeviceRecord } from '../../../features/devices/record';
import { hubNameOf, sameHub } from '../../../systems/azure/hub-names';

/** A TTS device, and the hub in which it has the id that was asked for. */
export interface Owner {
  application: Application;
  record: DeviceRecord;
  hub: string;
}

/** Only Azure's own host names tell a hub's name, so a host of another form may be any hub. */
export function mayBeHub(host: string, hubName: string | undefined): boolean {
  const name = hubNameOf(host);
  return !name || !hubName || name === hubName.toLowerCase();
}

/** Claims outlive a move to another hub or id, and ignore letter case, which a hub does not. */
export async function ownersAmong(
  claims: Claim[],
  azureId: string,
  applicationOf: (id: string) => Application | undefined,
  read: Directory['get'],
): Promise<Owner[]> {
  const owners: Owner[] = [];
  for (const claim of claims) {
    const application = applicationOf(claim.application);
    if (!application || !(application.hub ?? application.dps)) continue;
    if (claim.azureId !== azureId || claim.scope === application.dps?.idScope) continue;
    const record = await read(claim);
    const { hub = claim.scope, deviceId = azureId } = record?.assignment ?? {};
    if (record && sameHub(hub, claim.scope) && deviceId === azureId)
      owners.push({ application, record, hub });
  }
  return owners;
}
