import type { Status } from './features/status';
import type { Operator } from './features/status/operator';
import { lazy } from './helpers/lazy';
import type { Log } from './helpers/log';
import { systemClock, withDeadline } from './helpers/time';
import { type Base, type ConnectorOptions, wireBase } from './wiring/base';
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
export interface Connector extends Base, DeviceParts, OutboundParts, InboundParts, ListenerParts {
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
  const inbound = wireInbound(base, devices, outbound);
  const parts = {
    ...base,
    ...devices,
    ...outbound,
    ...inbound,
    ...wireListeners(base, devices, outbound, inbound),
  };
  const { commands, receipts, observer } = parts;
  const operator = lazy(async () => {
    const { Operator } = await import('./features/status/operator');
    return new Operator({ ...parts, metrics: observer.metrics });
  });

  return {
    ...parts,
    operator,
    status: lazy(async () => new (await import('./features/status')).Status(parts, await operator())),
    warmUp: () => warmUp(base, devices, outbound),
    maintain: (log) => runMaintenance({ ...parts, operator }, log),
    async stop() {
      const endMs = systemClock.now() + STOP_MS;
      stopping.abort();
      // In case the host ends the worker sooner than it should.
      void receipts.flush().catch(() => undefined);
      // The links stay up meanwhile, so that methods are answered and messages settled.
      await within(FINISH_MS, [
        commands.idle(),
        Promise.resolve(parts.catchUp.made()).then((made) => made?.idle()),
      ]);
      commands.close();
      const letGo = parts.stopListeners();
      await within(LET_GO_MS, [letGo]);
      parts.transformer.stop();
      await within(endMs - systemClock.now(), [
        letGo,
        receipts.stop(),
        parts.unrecordedEvents.stop(),
        observer.stop(),
        parts.stopNetworkServers(),
        ...[...parts.destinations].map(async (destination) => destination.stop?.()),
      ]);
      parts.directory.stop();
      parts.pool.close();
    },
  };
}
