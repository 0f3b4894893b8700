import type { CatchUp } from '../features/catch-up';
import { ReceiptStore } from '../features/catch-up/receipt-store';
import { Receipts } from '../features/catch-up/receipts';
import { UnrecordedEvents } from '../features/commands/unrecorded-events';
import type { Application } from '../features/config/settings';
import type { Sync } from '../features/devices/sync';
import type { HubEvents } from '../adapters/hub/events';
import type { Feedback } from '../adapters/hub/events/feedback';
import { Admission } from '../features/pipeline/admission';
import { Pipeline } from '../features/pipeline/pipeline';
import { Retrier } from '../features/pipeline/retrier';
import { Webhook } from '../adapters/tts/webhook';
import { type Lazy, lazy } from '../helpers/lazy';
import type { Base } from './base';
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
  unrecordedEvents: UnrecordedEvents;
  catchUp: Lazy<CatchUp>;
}

export function wireInbound(base: Base, devices: DeviceParts, outbound: OutboundParts): InboundParts {
  const { hub, commands } = outbound;
  const parts = {
    ...base,
    ...devices,
    ...outbound,
    accessKeys: hub.accessKeys,
    provisioner: hub.provisioner,
    onRemoved: commands.deviceRemoved.bind(commands),
    storageOf: (application: Application) => devices.networkServerOf(application).storage,
    receiptStore: new ReceiptStore(base.account),
  };
  const receipts = new Receipts(parts);
  const unrecordedEvents = new UnrecordedEvents(parts);
  const pipeline = new Pipeline({ ...parts, admission: new Admission(parts), receipts, unrecordedEvents });
  const fromAzure = lazy(async () => new (await import('../adapters/hub/from-azure')).FromAzure(parts));
  const feedback = lazy(async () => new (await import('../adapters/hub/events/feedback')).Feedback(parts));
  return {
    pipeline,
    webhook: new Webhook({ ...parts, pipeline }),
    retrier: new Retrier({ ...parts, pipeline, fromAzure }),
    sync: lazy(async () => new (await import('../features/devices/sync')).Sync(parts)),
    feedback,
    hubEvents: lazy(
      async () => new (await import('../adapters/hub/events')).HubEvents({ ...parts, feedback }),
    ),
    receipts,
    unrecordedEvents,
    catchUp: lazy(
      async () => new (await import('../features/catch-up')).CatchUp({ ...parts, pipeline, receipts }),
    ),
  };
}
