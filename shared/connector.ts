import type { Status } from './features/status';
import type { Operator } from './features/status/operator';
import { lazy } from './helpers/lazy';
import type { Log } from './helpers/log';
import { systemClock, withDeadline } from './helpers/time';
import { type Base, type ConnectorOptions, wireBase } from './wiring/base';
import { type CommandParts, wireCommands } from './wiring/commands';
import { type DeviceParts, wireDevices } from './wiring/devices';
import { type InboundParts, wireInbound } from './wiring/inbound';
import { type ListenerParts, wireListeners } from './wiring/listeners';
import { runMaintenance } from './wiring/maintenance';
import { type OutboundParts, wireOutbound } from './wiring/outbound';
import { warmUp } from './wiring/warm-up';

/** The Functions host gives the terminate hooks 5 s, whatever Storage, TTS or the hub do. */
const STOP_MS = 4500;
/** For the pushes and sends under way, and then for the links and the lease. */
const FINISH_MS = 2500;
const LET_GO_MS = 750;

const within = (limitMs: number, work: Promise<unknown>[]): Promise<unknown> =>
  withDeadline(Promise.allSettled(work), Math.max(0, limitMs), 'the stop').catch(() => undefined);

/** What the functions and the CLI call. No part is ever handed this. */
export interface Connector
  extends Base, DeviceParts, OutboundParts, CommandParts, InboundParts, ListenerParts {
  operator: () => Promise<Operator>;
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
  const { ledger, backfill, commands, twinReports } = commanding;
  const { retrier, sync, feedback, receipts, unrecordedNews, catchUp } = inbound;
  const { heartbeats } = listeners;
  const operator = lazy(async () => {
    const { Operator } = await import('./features/status/operator');
    const { metrics } = observer;
    return new Operator({
      config,
      log: base.log,
      account,
      store,
      ledger,
      commands,
      jobs,
      deadLetters,
      heartbeats,
      metrics,
      clock,
    });
  });
  return {
    ...base,
    ...devices,
    ...outbound,
    ...commanding,
    ...inbound,
    ...listeners,
    operator,
    status: lazy(async () => {
      const { Status } = await import('./features/status');
      return new Status({ config, ledger, commands, clock }, await operator());
    }),
    warmUp: () => warmUp(base, devices, outbound),
    maintain: (log) =>
      runMaintenance({ ...base, sync, feedback, catchUp, commands, backfill, retrier, store, operator }, log),
    async stop() {
      const endMs = systemClock.now() + STOP_MS;
      stopping.abort();
      // In case the host ends the worker sooner than it should.
      void receipts.flush().catch(() => undefined);
      // The links stay up meanwhile, so that methods are answered and messages settled.
      await within(FINISH_MS, [
        commands.idle(),
        Promise.resolve(catchUp.made()).then((made) => made?.idle()),
      ]);
      commands.close();
      const letGo = listeners.stopListeners();
      await within(LET_GO_MS, [letGo]);
      const flushes = [receipts.stop(), unrecordedNews.stop(), twinReports.stop(), observer.stop()];
      await within(endMs - systemClock.now(), [letGo, ...flushes, outbound.closeOutbound()]);
      directory.stop();
      pool.close();
    },
  };
}
