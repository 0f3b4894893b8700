// What the connector asks of a network server and of a destination. An optional member is an ability.
import type { UplinkStorage } from '../features/catch-up/uplink-storage';
import type { Commands } from '../features/commands/commands';
import type { Ledger } from '../features/commands/ledger';
import { CommandFetcher } from '../features/commands/poller';
import type { Secrets } from '../features/config/secrets';
import type { Application, Config, Tuning } from '../features/config/settings';
import type { Directory } from '../features/devices/directory';
import type { Identities } from '../features/devices/identities';
import type { Lookups } from '../features/devices/lookups';
import type { Registry } from '../features/devices/registry';
import type { DeviceStore } from '../features/devices/store';
import type { IdentitySyncs } from '../features/devices/sync/identity-sync';
import type { Heartbeats } from '../features/listen/heartbeats';
import type { ListenerTask } from '../features/listen/listener';
import type { Notes } from '../features/listen/share';
import type { IntakeParts } from '../features/pipeline/intake';
import { Twins } from '../features/pipeline/pipeline';
import type { TelemetrySender } from '../features/uplink/destination';
import type { Env } from '../helpers/env';
import type { Log } from '../helpers/log';
import type { Clock, Random } from '../helpers/time';
import type { HttpsPool } from '../systems/azure/https-pool';
import type { HubInbox } from '../systems/azure/hub-inbox';
import type { Account } from '../systems/storage/account';
import type { Network } from '../systems/tts/network';

export interface NetworkServerParts {
  config: Config;
  tuning: Tuning;
  env: Env;
  secrets: Secrets;
  account: Account;
  clock: Clock;
  random: Random;
  log: Log;
  stopped: AbortSignal;
}

/** One application's network server. Making it must do no I/O, and load no SDK. */
export interface NetworkServer {
  downlinks(): Promise<Network>;
  /** Starts to bring its messages, for the listener that has the application. Without it, they come to an HTTP route. */
  subscribe?(intake: IntakeParts): Promise<ListenerTask>;
  registry?: Registry;
  storage?: UplinkStorage;
  stop?(): Promise<void>;
}

export interface DestinationParts extends NetworkServerParts {
  pool: HttpsPool;
  inbox: HubInbox;
  store: DeviceStore;
  identities: Identities;
  directory: Directory;
  lookups: Lookups;
  ledger: Ledger;
  notes: Notes;
}

export interface ListenParts {
  /** The listener's number. */
  index: number;
  commands: Commands;
  heartbeats: Heartbeats;
}

/** A kind of destination, for all applications that have it. Making it must do no I/O, and load no SDK. */
export interface Destination extends TelemetrySender {
  /** Tells the application's destination from any other. A catch-up to a new one sends the history again. */
  nameOf(application: Application): Promise<string | undefined>;
  /** Loads what a first uplink of these applications needs. */
  warmUp?(applications: Application[]): Promise<unknown>;
  /** Starts to take commands for this listener's share of the applications, which are all in `listen` mode. */
  listen?(applications: Application[], parts: ListenParts): Promise<ListenerTask[]>;
  /** Provisions and cleans up devices, for one run of the sync. `skipsSome`: the run leaves applications out. */
  identities?(skipsSome: boolean): Promise<IdentitySyncs>;
  /** For `poll` mode. */
  fetcher?: CommandFetcher;
  twins?: Twins;
  stop?(): Promise<void>;
}
