import type { Settler } from '../../features/commands/parts';
import type { DeviceLink } from '../../systems/azure/amqp/links';
import type { Destination, DestinationParts } from '../adapter';
import { AccessKeys } from './access-keys';
import { Fetcher } from './fetcher';
import { type HubParts, Provisioner } from './provisioner';
import { HubSender } from './sender';
import { createSettler } from './settler';
import { TwinReports } from './twins/reports';

/** With the parts that the hub's own triggers and the CLI use. */
export interface Hub extends Destination, Pick<HubParts, 'accessKeys' | 'provisioner'> {
  fetcher: Fetcher;
  settle: Settler;
  twins: TwinReports;
  /** This process's AMQP links, by `deviceKey`. A listener fills it, and settling a command reads it. */
  openLinks: Map<string, DeviceLink>;
}

/** IoT Hub, or the hub inside IoT Central. */
export function connectHub(given: DestinationParts): Hub {
  const accessKeys = new AccessKeys(given);
  const provisioner = new Provisioner({ ...given, accessKeys });
  const parts = { ...given, accessKeys, provisioner };
  const sender = new HubSender(parts);
  const fetcher = new Fetcher(parts);
  const twins = new TwinReports(parts);
  const openLinks = new Map<string, DeviceLink>();
  return {
    accessKeys,
    provisioner,
    fetcher,
    settle: createSettler(fetcher, openLinks, parts.notes),
    twins,
    openLinks,
    async listen(applications, listener) {
      const { DeviceLinks } = await import('./device-links');
      return [new DeviceLinks({ ...parts, ...listener, applications: new Set(applications), openLinks })];
    },
    identities: async (skipsSome) => (await import('./sync')).identitySyncs(parts, skipsSome),
    send: sender.send.bind(sender),
    nameOf: async (application) => application.dps?.idScope ?? (await accessKeys.of(application)).scope,
    warmUp: () => parts.pool.load(),
    stop: () => twins.stop(),
  };
}
