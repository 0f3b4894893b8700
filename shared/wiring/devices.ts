import { Accesses } from '../features/devices/access';
import { Admission } from '../features/devices/admission';
import { Directory } from '../features/devices/directory';
import { Identities } from '../features/devices/identities';
import { Lookups } from '../features/devices/lookups';
import { Provisioner } from '../features/devices/provisioner';
import { DeviceStore } from '../features/devices/store';
import type { Base } from './base';

/** Which devices exist, and who each is in Azure. */
export interface DeviceParts {
  accesses: Accesses;
  store: DeviceStore;
  identities: Identities;
  directory: Directory;
  lookups: Lookups;
  provisioner: Provisioner;
  admission: Admission;
}

export function wireDevices(base: Base): DeviceParts {
  const { config, tuning, secrets, account, pool, apiOf, clock, log } = base;
  const accesses = new Accesses({ secrets, pool, clock });
  const store = new DeviceStore(account, clock);
  const identities = new Identities(account);
  const directory = new Directory({ store, tuning, clock, log });
  const lookups = new Lookups(clock);
  const provisioner = new Provisioner({
    config,
    directory,
    identities,
    accesses,
    lookups,
    apiOf,
    pool,
    clock,
    log,
  });
  const admission = new Admission({ directory, lookups, apiOf, clock, log });
  return { accesses, store, identities, directory, lookups, provisioner, admission };
}
