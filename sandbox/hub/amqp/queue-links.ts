import rhea, { type Message } from 'rhea';
import { FEEDBACK_CONTENT_TYPE } from '../feedback';
import type { Hub } from '../hub';
import type { Lock, LockQueue, Queued, Settlement } from '../lock-queue';
import { ACKS, type CloudMessage, sizeOf } from '../messages';
import { Refusal } from '../refusal';
import type { Device } from '../registry';
import { decode } from '../sas';
import { amqpError, contentOf, dataSection, guidBytes, messageOf } from './encoding';
import type { Outlet } from './links';

function deliverFrom<T extends Queued>(
  hub: Hub,
  queue: LockQueue<T>,
  outlet: Outlet,
  kind: 'settle' | 'feedback',
  encode: (lock: Lock<T>) => Message,
): void {
  function settle(token: string, settlement: Settlement | undefined): void {
    if (!settlement) {
      queue.orphan(token);
      return;
    }
    hub.requests[kind]++;
    try {
      queue.settle(token, settlement, 'amqp');
    } catch (error) {
      if (hub.unverified.lateSettle === 'detach') outlet.close(amqpError(Refusal.from(error)));
    }
  }
  outlet.drawFrom(queue.watchers, () => {
    const lock = queue.take('amqp');
    return (
      lock && {
        message: { ...encode(lock), delivery_count: lock.deliveryCount },
        tag: guidBytes(lock.token),
        onSettled: (settlement) => settle(lock.token, settlement),
      }
    );
  });
}

function encodeCloudMessage(hub: Hub, { message }: Lock<CloudMessage>): Message {
  const tellsExpiry = message.hasOwnExpiry || hub.unverified.amqpTellsDefaultExpiry;
  const { properties, ack } = message;
  return {
    ...messageOf({
      ...message,
      properties: ack === 'none' ? properties : { ...properties, 'iothub-ack': ack },
    }),
    to: `/devices/${encodeURIComponent(message.deviceId)}/messages/devicebound`,
    ...(tellsExpiry && { absolute_expiry_time: new Date(message.expiresAtMs) }),
    message_annotations: {
      'x-opt-sequence-number': rhea.types.wrap_long(message.sequenceNumber),
      'x-opt-enqueued-time': new Date(message.enqueuedAtMs),
      'iothub-enqueuedtime': new Date(message.enqueuedAtMs),
    },
  };
}

export function deliverCloudMessages(hub: Hub, device: Device, outlet: Outlet): void {
  deliverFrom(hub, device.queue, outlet, 'settle', (lock) => encodeCloudMessage(hub, lock));
}

export function deliverFeedback(hub: Hub, outlet: Outlet): void {
  deliverFrom(hub, hub.feedback.queue, outlet, 'feedback', ({ message }) => ({
    body: dataSection(message.body),
    content_type: FEEDBACK_CONTENT_TYPE,
    user_id: hub.name,
    message_annotations: { 'iothub-enqueuedtime': new Date(message.enqueuedAtMs) },
  }));
}

/** A message from the service side, for a device. */
export async function enqueue(hub: Hub, message: Message): Promise<void> {
  hub.requests.cloudSend++;
  const deviceId = /^\/devices\/([^/]+)\/messages\/devicebound$/i.exec(message.to ?? '')?.[1];
  const content = contentOf(message);
  const { 'iothub-ack': asked = 'none', ...properties } = content.properties;
  const ack = ACKS.find((each) => each === asked);
  if (!deviceId) throw new Refusal('ArgumentInvalid', 'The message is not addressed to a device');
  if (!ack) throw new Refusal('ArgumentInvalid', `iothub-ack is one of ${ACKS.join(', ')}`);
  await hub.meter.admit('cloudSendsPerMinute');
  hub.meter.spendQuota(sizeOf(content));
  const expiry = message.absolute_expiry_time;
  const ttlMs = expiry ? Number(expiry) - hub.clock.now() : undefined;
  hub.sendToDevice(decode(deviceId), { ...content, properties, ack, ttlMs });
}
