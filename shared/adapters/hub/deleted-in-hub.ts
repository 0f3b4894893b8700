import type { Application } from '../../features/config/settings';
import { azureIdOf } from '../../features/devices/policy';
import type { DeviceRecord } from '../../features/devices/record';
import { ConnectorError } from '../../helpers/errors';
import { sameHub } from '../../systems/azure/hub-names';
import type { AccessParts } from './access-keys';

/** A listener notices a deletion before the hub's event comes, and would bring back a device that is about to leave TTS too. */
export async function refuseIfDeletedInHub(
  { accessKeys, pool, clock }: AccessParts,
  application: Application,
  record: DeviceRecord,
): Promise<void> {
  const { servedAs, attributes } = record;
  if (!application.devicesFromAzure.delete || !attributes.azureorigin || !servedAs) return;
  const policy = await accessKeys.servicePolicy(application);
  const { hub, deviceId } = servedAs;
  if (!policy || !sameHub(hub, policy.host) || deviceId !== azureIdOf(application.deviceId, record)) return;
  const { HubTwins } = await import('../../systems/azure/hub-twins');
  if (await new HubTwins(policy, pool, clock).read(deviceId)) return;
  throw new ConnectorError(
    'deleted_in_hub',
    `${deviceId} was made in ${hub} and has been deleted there; if it stays in The Things Stack, delete it there too, or remove its attribute azureorigin`,
  );
}
