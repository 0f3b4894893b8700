import { Backfill } from '../features/commands/backfill';
import type { Command } from '../features/commands/command';
import { Commands } from '../features/commands/commands';
import { Fetcher } from '../features/commands/fetcher';
import { Ledger } from '../features/commands/ledger';
import { Poller } from '../features/commands/poller';
import { QueueLocks } from '../features/commands/queue-lock';
import { createSettler } from '../features/commands/settler';
import { statusOf } from '../features/commands/status';
import { Notes } from '../features/listen/share';
import { TwinReports } from '../features/twins/reports';
import type { DeviceLink } from '../systems/azure/amqp/links';
import type { Base } from './base';
import type { DeviceParts } from './devices';
import type { OutboundParts } from './outbound';

/** A command's way from the ledger to the network server, and its outcome's way back. */
export interface CommandParts {
  ledger: Ledger;
  backfill: Backfill;
  commands: Commands;
  poller: Poller;
  notes: Notes;
  twinReports: TwinReports;
  /** This process's AMQP links, by `deviceKey`. The one late link: a listener fills it, and settling reads it. */
  openLinks: Map<string, DeviceLink>;
}

export function wireCommands(
  { config, tuning, account, inbox, clock, random, log, stopped }: Base,
  { directory, provisioner }: DeviceParts,
  { forwarder, networkOf, observer }: OutboundParts,
): CommandParts {
  const openLinks = new Map<string, DeviceLink>();
  const notes = new Notes(account, config.listeners);
  const ledger = new Ledger(account, tuning, clock, observer);
  const backfill = new Backfill(account, ledger, clock);
  const locks = new QueueLocks(account, clock);
  const twinReports = new TwinReports({ config, account, notes, clock, random, log });
  const fetcher = new Fetcher({ config, ledger, directory, provisioner, inbox, clock, stopped });
  const settle = createSettler({ fetcher, openLinks, notes });
  const report = async (command: Command): Promise<void> => {
    await twinReports.ended(command);
    await forwarder.sendOrQueue(command, { ...statusOf(command), recipient: command.recipient });
  };
  const ways = { ledger, locks, networkOf, fetch: fetcher.fetch.bind(fetcher), settle, report, observer };
  const commands = new Commands({ ...ways, backfill, config, directory, clock, random, log, stopped });
  const poller = new Poller({ tuning, fetcher, commands, clock });
  return { ledger, backfill, commands, poller, notes, twinReports, openLinks };
}
