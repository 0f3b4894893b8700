// What the connector asks of a network server and of a destination. An optional member is an ability.
import type { UplinkStorage } from '../features/catch-up/uplink-storage';
import type { CommandParts } from '../features/commands/commands';
import type { LedgerParts } from '../features/commands/ledger';
import type { CommandFetcher } from '../features/commands/poller';
import type { Application } from '../features/config/settings';
import type { Registry } from '../features/devices/registry';
import type { IdentitySyncs } from '../features/devices/sync/identity-sync';
import type { Heartbeats } from '../features/listen/heartbeats';
import type { ListenerTask } from '../features/listen/listener';
import type { Notes } from '../features/listen/share';
import type { IntakeParts } from '../features/pipeline/intake';
import type { Twins } from '../features/pipeline/pipeline';
import type { TelemetrySender } from '../features/uplink/forwarder';
import type { Network } from '../systems/tts/network';

/** One application's network server. Making it must do no I/O, and load no SDK. */
export interface NetworkServer {
  downlinks: Network;
  /** Starts to bring its messages, for the listener that has the application. Without it, they come to an HTTP route. */
  subscribe?(intake: IntakeParts): ListenerTask | Promise<ListenerTask>;
  registry?: Registry;
  storage?: UplinkStorage;
  stop?(): Promise<void>;
}

export interface DestinationParts extends LedgerParts {
  notes: Notes;
}

export interface ListenParts extends CommandParts {
  /** The listener's number. */
  index: number;
  heartbeats: Heartbeats;
}

/** A kind of destination, for all applications that have it. Making it must do no I/O, and load no SDK. */
export interface Destination extends TelemetrySender {
  /** Tells the application's destination from any other. A catch-up to a new one sends the history again. */
  nameOf(application: Application): Promise<string | undefined>;
  /** Loads what a first uplink needs. */
  warmUp?(): Promise<unknown>;
  /** Starts to take commands for this listener's share of the applications, which are all in `listen` mode. */
  listen?(applications: Application[], parts: ListenParts): Promise<ListenerTask[]>;
  /** Provisions and cleans up devices, for one run of the sync. `skipsSome`: the run leaves applications out. */
  identities?(skipsSome: boolean): Promise<IdentitySyncs>;
  /** For `poll` mode. */
  fetcher?: CommandFetcher;
  twins?: Twins;
  stop?(): Promise<void>;
}
