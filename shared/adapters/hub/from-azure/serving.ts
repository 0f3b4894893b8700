import type { CommandParts } from '../../../features/commands/commands';
import type { Application } from '../../../features/config/settings';
import { confirmed, type DeviceRef, newRecord, type Place } from '../../../features/devices/record';
import { ConnectorError } from '../../../helpers/errors';
import { sameHub } from '../../../systems/azure/hub-names';
import type { TtsApi } from '../../../systems/tts/api';
import { claimIdentity } from '../ownership';
import type { HubParts } from '../provisioner';

export interface TaggedParts extends HubParts, CommandParts {
  apiOf(application: Application): TtsApi | undefined;
}

/** Ties a TTS device to the hub device that was tagged, so that its uplinks arrive there. */
export class Serving {
  constructor(
    private readonly parts: TaggedParts,
    private readonly place: Place,
  ) {}

  /** Throws when the hub device is that of another TTS device. */
  claim(ref: DeviceRef, devEui: string): Promise<void> {
    return claimIdentity(this.parts, { ...newRecord(ref), devEui }, this.place.hub, this.place.deviceId);
  }

  /** Provisions the device, as its first uplink would. Only a registration shows which hub DPS gives it. */
  async start(application: Application, device: string): Promise<void> {
    const { lookups, directory, provisioner, clock } = this.parts;
    const factsAtMs = clock.now();
    const applicationAttributes = await lookups.applicationAttributes(application);
    const facts = await lookups.device(application, device);
    if (!facts) throw new ConnectorError('not_served', 'the device is not in The Things Stack');
    const record = await directory.update({ application: application.id, device }, (current) => ({
      ...confirmed(current),
      ...facts,
      applicationAttributes,
      factsAtMs,
      everEnabled: true,
    }));
    const { hub, deviceId } = await provisioner.identity(application, record, factsAtMs);
    if (sameHub(hub, this.place.hub) && deviceId === this.place.deviceId) return;
    throw new ConnectorError(
      'other_hub',
      `DPS gives it the device ${deviceId} in ${hub}, so no uplink would arrive here; link the enrolment group of applications.${application.id}.dps to this hub alone`,
    );
  }

  /** DPS deletes a device from its old hub when it moves it. Throws while that may be under way. */
  async hasMoved(ref: DeviceRef): Promise<boolean> {
    const { directory, clock } = this.parts;
    const { registration, servedAs } = (await directory.reload(ref)) ?? {};
    if (registration?.running && registration.notBeforeMs > clock.now())
      throw new ConnectorError('provisioning', 'the device is being provisioned');
    return servedAs !== undefined && !sameHub(servedAs.hub, this.place.hub);
  }

  /** Leaves the sync nothing to clean up in the hub, where the device is its owner's. */
  async stop({ application, device }: DeviceRef): Promise<void> {
    const ref = { application, device };
    const { directory } = this.parts;
    if (!(await directory.reload(ref))) return;
    await this.parts.commands.deviceRemoved(ref);
    await directory.update(ref, (record) => ({
      ...record,
      removed: true,
      factsAtMs: this.parts.clock.now(),
      assignment: undefined,
      servedAs: undefined,
      registration: undefined,
      problem: undefined,
    }));
  }
}
