import type { Base } from '../base';
import type { Directory } from './directory';
import type { Identities } from './identities';
import type { Lookups } from './lookups';
import type { DeviceStore } from './store';

export interface DeviceParts extends Base {
  store: DeviceStore;
  identities: Identities;
  directory: Directory;
  lookups: Lookups;
}
