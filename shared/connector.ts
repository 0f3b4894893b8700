import type { Status } from './features/status';
import { lazy } from './helpers/lazy';
import type { Log } from './helpers/log';
import { type Base, type ConnectorOptions, wireBase } from './wiring/base';
import { type CommandParts, wireCommands } from './wiring/commands';
import { type DeviceParts, wireDevices } from './wiring/devices';
import { type InboundParts, wireInbound } from './wiring/inbound';
import { type ListenerParts, wireListeners } from './wiring/listeners';
import { runMaintenance } from './wiring/maintenance';
import { type OutboundParts, wireOutbound } from './wiring/outbound';
import { warmUp } from './wiring/warm-up';

/** What the functions and the CLI call. No part is ever handed this. */
export interface Connector
  extends Base, DeviceParts, OutboundParts, CommandParts, InboundParts, ListenerParts {
  status: () => Promise<Status>;
  /** For when an instance starts. It never fails. */
  warmUp: () => Promise<void>;
  /** The work of the `sync` timer. */
  maintain: (log: Log) => Promise<void>;
  stop: () => Promise<void>;
}

/** Each stage is made from those before it. It does no I/O and loads no SDK. */
export function createConnector(options: ConnectorOptions): Connector {
  const stopping = new AbortController();
  const base = wireBase(options, stopping.signal);
  const devices = wireDevices(base);
  const outbound = wireOutbound(base, devices);
  const commanding = wireCommands(base, devices, outbound);
  const inbound = wireInbound(base, devices, outbound, commanding);
  const listeners = wireListeners(base, devices, outbound, commanding, inbound);

  const { config, account, pool, clock } = base;
  const { store, directory } = devices;
  const { jobs, deadLetters, observer } = outbound;
  const { ledger, commands, twinReports } = commanding;
  const { retrier, sync, feedback, receipts, unrecordedNews, catchUp } = inbound;
  const { heartbeats } = listeners;
  return {
    ...base,
    ...devices,
    ...outbound,
    ...commanding,
    ...inbound,
    ...listeners,
    status: lazy(async () => {
      const { Status } = await import('./features/status');
      return new Status({ config, account, store, ledger, jobs, deadLetters, heartbeats, clock });
    }),
    warmUp: () => warmUp(base, devices, outbound),
    maintain: (log) =>
      runMaintenance({ config, sync, feedback, catchUp, commands, retrier, store, observer, clock }, log),
    async stop() {
      stopping.abort();
      // The links stay up meanwhile, so that methods are answered and messages settled.
      await Promise.all([commands.stop(), catchUp.made()?.then((made) => made.stop())]);
      await listeners.stopListeners();
      await Promise.allSettled([
        receipts.stop(),
        unrecordedNews.stop(),
        twinReports.stop(),
        observer.stop(),
        outbound.closeOutbound(),
      ]);
      directory.stop();
      pool.close();
    },
  };
}
