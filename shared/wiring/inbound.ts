import type { Sync } from '../features/devices/sync';
import type { HubEvents } from '../features/hub-events';
import type { Feedback } from '../features/hub-events/feedback';
import { Pipeline } from '../features/pipeline/pipeline';
import { Retrier } from '../features/pipeline/retrier';
import { Webhook } from '../features/sources/webhook';
import { lazy } from '../helpers/lazy';
import type { Base } from './base';
import type { CommandParts } from './commands';
import type { DeviceParts } from './devices';
import type { OutboundParts } from './outbound';

/** The ways in that a trigger calls. */
export interface InboundParts {
  pipeline: Pipeline;
  webhook: Webhook;
  retrier: Retrier;
  sync: () => Promise<Sync>;
  feedback: () => Promise<Feedback>;
  hubEvents: () => Promise<HubEvents>;
}

export function wireInbound(
  { config, tuning, secrets, account, pool, inbox, apiOf, clock, random, stopped }: Base,
  { admission, accesses, store, identities, directory, provisioner }: DeviceParts,
  { jobs, deadLetters, forwarder, observer }: OutboundParts,
  { ledger, commands, poller, twinReports }: CommandParts,
): InboundParts {
  const pipeline = new Pipeline({
    config,
    admission,
    forwarder,
    commands,
    poller,
    observer,
    twinReports,
    clock,
  });
  const webhook = new Webhook({ config, secrets, pipeline, clock });
  const retrier = new Retrier({ account, jobs, deadLetters, pipeline, observer, tuning, clock, random });
  const sync = lazy(async () => {
    const { Sync } = await import('../features/devices/sync');
    const devices = { accesses, store, identities, directory, provisioner };
    const onRemoved = commands.deviceRemoved.bind(commands);
    return new Sync({ ...devices, config, account, pool, inbox, apiOf, onRemoved, clock, stopped });
  });
  const feedback = lazy(async () => {
    const { Feedback } = await import('../features/hub-events/feedback');
    return new Feedback({ config, accesses, identities, ledger, commands, pool, clock });
  });
  const hubEvents = lazy(async () => {
    const { HubEvents } = await import('../features/hub-events');
    const devices = { identities, directory, provisioner };
    return new HubEvents({ ...devices, config, account, commands, poller, forwarder, feedback, clock });
  });
  return { pipeline, webhook, retrier, sync, feedback, hubEvents };
}
