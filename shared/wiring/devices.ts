import { networkServers } from '../adapters';
import type { NetworkServer } from '../adapters/adapter';
import type { Application } from '../features/config/settings';
import { Directory } from '../features/devices/directory';
import { Identities } from '../features/devices/identities';
import { Lookups } from '../features/devices/lookups';
import { DeviceStore } from '../features/devices/store';
import { cached } from '../helpers/lazy';
import type { Base } from './base';

/** Each application's network server, and which devices exist. */
export interface DeviceParts {
  networkServerOf: (application: Application) => NetworkServer;
  stopNetworkServers: () => Promise<unknown>;
  store: DeviceStore;
  identities: Identities;
  directory: Directory;
  lookups: Lookups;
}

export function wireDevices(base: Base): DeviceParts {
  const { tuning, account, clock, log } = base;
  const servers = new Map<Application, NetworkServer>();
  const networkServerOf = (application: Application): NetworkServer =>
    cached(servers, application, () => networkServers[application.source](base, application));
  const store = new DeviceStore(account, clock);
  return {
    networkServerOf,
    stopNetworkServers: () => Promise.all([...servers.values()].map(async (server) => server.stop?.())),
    store,
    identities: new Identities(account),
    directory: new Directory({ store, tuning, clock, log }),
    lookups: new Lookups((application) => networkServerOf(application).registry, clock),
  };
}
