import type { Application } from '../../features/config/settings';
import { lazy } from '../../helpers/lazy';
import type { NetworkServer, NetworkServerParts } from '../adapter';
import { wisgateServerOf } from './server';

/** The network server that is built into a WisGate. The MQTT client loads on first use. */
export function connectWisgate(parts: NetworkServerParts, application: Application): NetworkServer {
  const { account } = parts;
  const publisher = lazy(async () => {
    const { Publisher } = await import('../../features/mqtt-connections/publisher');
    return new Publisher(parts, wisgateServerOf(application));
  });
  return {
    downlinks: lazy(
      async () => new (await import('./downlinks')).WisgateDownlinks(account, application, await publisher()),
    ),
    async subscribe(intake) {
      const { Subscriber } = await import('../../features/mqtt-connections/subscriber');
      const { wisgateSubscriptions } = await import('./uplinks');
      return new Subscriber(parts, wisgateServerOf(application), { persistent: true }, () =>
        wisgateSubscriptions({ ...intake, account }, application),
      );
    },
    stop: async () => (await publisher.made())?.stop(),
  };
}
