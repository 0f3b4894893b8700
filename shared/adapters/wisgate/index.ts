import type { Base } from '../../features/base';
import type { Application } from '../../features/config/settings';
import { Publisher } from '../../features/mqtt-connections/publisher';
import { Subscriber } from '../../features/mqtt-connections/subscriber';
import type { NetworkServer } from '../adapter';
import { WisgateDownlinks } from './downlinks';
import { wisgateServerOf } from './server';
import { wisgateSubscriptions } from './uplinks';

/** The network server that is built into a WisGate. */
export function connectWisgate(parts: Base, application: Application): NetworkServer {
  const server = wisgateServerOf(application);
  const publisher = new Publisher(parts, server);
  return {
    downlinks: new WisgateDownlinks(parts.account, application, publisher),
    subscribe: (intake) =>
      new Subscriber(parts, server, { persistent: true }, () => wisgateSubscriptions(intake, application)),
    stop: () => publisher.stop(),
  };
}
