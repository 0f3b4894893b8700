import { Fetcher } from './fetcher';
import type { Settler } from '../../features/commands/outcomes';
import type { Application } from '../../features/config/settings';
import { AccessKeys } from './access-keys';
import { Provisioner } from './provisioner';
import type { ListenerTask } from '../../features/listen/listener';
import { TwinReports } from './twins/reports';
import { reasonOf } from '../../helpers/errors';
import type { DeviceLink } from '../../systems/azure/amqp';
import type { Destination, DestinationParts, ListenParts } from '../adapter';
import { HubSender } from './sender';
import { createSettler } from './settler';

/** With the parts that the hub's own triggers and the CLI use. */
export interface Hub extends Destination {
  accessKeys: AccessKeys;
  provisioner: Provisioner;
  fetcher: Fetcher;
  settle: Settler;
  twins: TwinReports;
  /** This process's AMQP links, by `deviceKey`. A listener fills it, and settling a command reads it. */
  openLinks: Map<string, DeviceLink>;
}

/** IoT Hub, or the hub inside IoT Central. */
export function connectHub(parts: DestinationParts): Hub {
  const { config, tuning, pool, notes, clock, random, log } = parts;
  const accessKeys = new AccessKeys(parts);
  const provisioner = new Provisioner({ ...parts, accessKeys });
  const sender = new HubSender({ ...parts, provisioner });
  const fetcher = new Fetcher({ ...parts, provisioner });
  const twins = new TwinReports(parts);
  const openLinks = new Map<string, DeviceLink>();

  async function listen(
    applications: Application[],
    { index, commands }: ListenParts,
  ): Promise<ListenerTask[]> {
    const { createHubLinks } = await import('../../systems/azure/amqp');
    const { DeviceLinks } = await import('./device-links');
    const links = createHubLinks({
      clock,
      random,
      devicesPerConnection: tuning.devicesPerConnection,
      connectionsPerSecond: tuning.connectionsPerSecond / config.listeners,
      onHandlerError: (error) => log.error('link_handler_failed', { ...reasonOf(error) }),
    });
    const own = { applications: new Set(applications), provisioner, commands, openLinks };
    return [new DeviceLinks({ ...parts, ...own }, index, links)];
  }

  return {
    accessKeys,
    provisioner,
    fetcher,
    settle: createSettler({ fetcher, openLinks, notes }),
    twins,
    openLinks,
    listen,
    identities: async (skipsSome) =>
      (await import('./sync')).identitySyncs({ ...parts, accessKeys, provisioner }, skipsSome),
    send: sender.send.bind(sender),
    nameOf: async (application) => application.dps?.idScope ?? (await accessKeys.of(application)).scope,
    warmUp: (applications) =>
      Promise.all([
        sender.load(),
        pool.load(),
        applications.some(({ dps }) => dps) && import('../../systems/azure/dps'),
      ]),
    stop() {
      sender.stop();
      return twins.stop();
    },
  };
}
