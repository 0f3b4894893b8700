import type { CatchUp } from '../features/catch-up';
import { ReceiptStore } from '../features/catch-up/receipt-store';
import { Receipts } from '../features/catch-up/receipts';
import { UnrecordedNews } from '../features/commands/unrecorded-news';
import type { Sync } from '../features/devices/sync';
import type { HubEvents } from '../features/hub-events';
import type { Feedback } from '../features/hub-events/feedback';
import { Pipeline } from '../features/pipeline/pipeline';
import { Retrier } from '../features/pipeline/retrier';
import { Webhook } from '../features/sources/webhook';
import { type Lazy, lazy } from '../helpers/lazy';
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
  receipts: Receipts;
  unrecordedNews: UnrecordedNews;
  catchUp: Lazy<CatchUp>;
}

export function wireInbound(
  { config, tuning, env, secrets, account, pool, inbox, apiOf, clock, random, log, stopped }: Base,
  { admission, accesses, store, identities, directory, lookups, provisioner }: DeviceParts,
  { jobs, deadLetters, forwarder, transformer, destinationNameOf, observer }: OutboundParts,
  { ledger, commands, poller, twinReports }: CommandParts,
): InboundParts {
  const receiptStore = new ReceiptStore(account);
  const receipts = new Receipts({ config, receiptStore, destinationNameOf, clock, log });
  const unrecordedNews = new UnrecordedNews({ commands, clock, random, log });
  const pipeline = new Pipeline({
    config,
    admission,
    forwarder,
    transformer,
    commands,
    poller,
    observer,
    twinReports,
    receipts,
    unrecordedNews,
    clock,
  });
  const webhook = new Webhook({ config, secrets, pipeline, observer, clock });
  const onRemoved = commands.deviceRemoved.bind(commands);
  const fromAzure = lazy(async () => {
    const { FromAzure } = await import('../features/from-azure');
    const devices = { accesses, identities, directory, lookups, provisioner };
    return new FromAzure({ ...devices, config, account, pool, apiOf, onRemoved, clock, log });
  });
  const retrier = new Retrier({
    account,
    jobs,
    deadLetters,
    pipeline,
    fromAzure,
    observer,
    tuning,
    clock,
    random,
  });
  const sync = lazy(async () => {
    const { Sync } = await import('../features/devices/sync');
    const devices = { accesses, store, identities, directory, lookups, provisioner };
    return new Sync({ ...devices, config, account, pool, inbox, apiOf, onRemoved, clock, random, stopped });
  });
  const feedback = lazy(async () => {
    const { Feedback } = await import('../features/hub-events/feedback');
    return new Feedback({ config, accesses, identities, ledger, commands, pool, clock });
  });
  const hubEvents = lazy(async () => {
    const { HubEvents } = await import('../features/hub-events');
    const devices = { identities, directory, provisioner };
    return new HubEvents({ ...devices, config, account, commands, poller, forwarder, jobs, feedback, clock });
  });
  const catchUp = lazy(async () => {
    const { CatchUp } = await import('../features/catch-up');
    const ways = { pipeline, deadLetters, observer, receipts, receiptStore, destinationNameOf };
    return new CatchUp({ ...ways, config, env, secrets, account, apiOf, clock, stopped });
  });
  return { pipeline, webhook, retrier, sync, feedback, hubEvents, receipts, unrecordedNews, catchUp };
}
