import { connectDestinations } from '../adapters';
import type { Destination } from '../adapters/adapter';
import type { Hub } from '../adapters/hub';
import { Backfill } from '../features/commands/backfill';
import { Commands } from '../features/commands/commands';
import { Ledger } from '../features/commands/ledger';
import { Poller } from '../features/commands/poller';
import { QueueLocks } from '../features/commands/queue-lock';
import { statusOf } from '../features/commands/status';
import type { Application } from '../features/config/settings';
import { Notes } from '../features/listen/share';
import { DeadLetters } from '../features/retry/dead-letters';
import { Jobs } from '../features/retry/jobs';
import { Activity } from '../features/status/activity';
import { Forwarder } from '../features/uplink/forwarder';
import { Transformer } from '../features/uplink/transform/transformer';
import type { Network } from '../systems/tts/network';
import type { Base } from './base';
import type { DeviceParts } from './devices';

/** The ways out: telemetry to its destination or the retry queue, and commands to the ledger and a network server. */
export interface OutboundParts {
  jobs: Jobs;
  deadLetters: DeadLetters;
  observer: Activity;
  ledger: Ledger;
  notes: Notes;
  hub: Hub;
  destinations: Set<Destination>;
  destinationOf: (application: Application) => Destination;
  /** Absent while the application's settings or its secret cannot be read. */
  destinationNameOf: (application: string) => Promise<string | undefined>;
  networkOf: (application: Application) => Promise<Network>;
  forwarder: Forwarder;
  transformer: Transformer;
  backfill: Backfill;
  commands: Commands;
  poller: Poller;
}

export function wireOutbound(base: Base, devices: DeviceParts): OutboundParts {
  const { config, tuning, account, clock } = base;
  const { directory, networkServerOf } = devices;
  const jobs = new Jobs(account);
  const observer = new Activity(base);
  const ledger = new Ledger(account, tuning, clock, observer);
  const notes = new Notes(account, config.listeners);
  const byName = connectDestinations({ ...base, ...devices, ledger, notes });
  const { hub } = byName;
  const destinationOf = (application: Application): Destination => byName[application.destination.name];
  const networkOf = (application: Application): Promise<Network> => networkServerOf(application).downlinks();
  const forwarder = new Forwarder({ config, directory, destinationOf, jobs, clock });
  const backfill = new Backfill(account, ledger, clock);
  const commands = new Commands({
    ...base,
    ledger,
    backfill,
    directory,
    observer,
    networkOf,
    locks: new QueueLocks(account, clock),
    // A row that holds a hub's message or a twin's property needs the hub, whatever its application's destination is by now.
    fetch: (ref) => hub.fetcher.fetch(ref),
    settle: hub.settle,
    async report(command) {
      await hub.twins.ended(command);
      await forwarder.sendOrQueue(command, { ...statusOf(command), recipient: command.recipient });
    },
  });
  return {
    jobs,
    deadLetters: new DeadLetters(account, jobs, clock),
    observer,
    ledger,
    notes,
    hub,
    destinations: new Set(Object.values(byName)),
    destinationOf,
    async destinationNameOf(id) {
      const application = config.applications.get(id);
      const name = application && destinationOf(application).nameOf(application);
      return (await name?.catch(() => undefined))?.toLowerCase();
    },
    networkOf,
    forwarder,
    transformer: new Transformer(),
    backfill,
    commands,
    poller: new Poller({ config, destinationOf, commands, clock }),
  };
}
