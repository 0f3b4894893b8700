import type { TtsError } from './errors';
import { deviceFacts, envelopeOf, mergeIds } from './messages';
import {
  type Device,
  type Downlink,
  isHosted,
  type Json,
  type MessageType,
  type Published,
  type Stack,
} from './model';
import type { WebhookSender } from './webhook-sender';

export interface Outcome {
  /** The first webhook's answer; 0 when none was called, or no answer came. */
  status: number;
  message: Json;
}

/** Hands each message to the webhooks and to the listeners of the `message` event, MQTT among them. */
export class Publisher {
  private readonly pending = new Set<Promise<unknown>>();
  private readonly waits = new Set<() => void>();

  constructor(
    private readonly stack: Stack,
    private readonly webhooks: WebhookSender,
  ) {}

  publish(
    device: Device,
    type: MessageType,
    member: Json,
    correlationIds: string[],
    receivedAt?: string,
  ): Promise<Outcome> {
    const full = { ...member, ...deviceFacts(this.stack, device, type) };
    const envelope = envelopeOf(this.stack, device, correlationIds);
    return this.send(device, type, {
      ...envelope,
      received_at: receivedAt ?? envelope.received_at,
      [type]: full,
    });
  }

  /**
   * A downlink event, which the `events` fault may drop, delay or double. One that the Network Server passed on has
   * `networkIds` among its correlation ids, and only such a one has the device's address.
   */
  report(
    device: Device,
    type: MessageType,
    downlink: Downlink,
    { error, networkIds }: { error?: TtsError; networkIds?: string[] } = {},
  ): void {
    const { stack } = this;
    const full = { ...downlink, ...deviceFacts(stack, device, type) };
    const member = error
      ? { downlink: full, error: error.details(isHosted(stack, device.application)) }
      : full;
    const ids = mergeIds(downlink.correlation_ids, networkIds ?? []);
    const message = { ...envelopeOf(stack, device, ids, { hasAddress: !!networkIds }), [type]: member };
    const event = { application: device.application.id, device: device.id, type, message, downlink };
    for (const delayMs of stack.faults.events?.(event) ?? [0]) {
      if (delayMs <= 0) void this.send(device, type, message);
      else this.track(this.wait(delayMs).then<unknown>((due) => due && this.send(device, type, message)));
    }
  }

  async send(device: Device, type: MessageType, message: Json): Promise<Outcome> {
    const published: Published = { application: device.application.id, device: device.id, type, message };
    const answers = Promise.all(this.webhooks.deliver(device, published));
    this.track(answers);
    this.stack.events.emit('message', published);
    return { status: (await answers)[0] ?? 0, message };
  }

  /** Resolves when no delivery is under way or delayed. */
  async idle(): Promise<void> {
    while (this.pending.size > 0) await Promise.all(this.pending);
  }

  stop(): void {
    for (const giveUp of this.waits) giveUp();
  }

  /** Resolves with false when the simulator stops first. */
  private wait(delayMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (due: boolean): void => {
        cancel();
        this.waits.delete(giveUp);
        resolve(due);
      };
      const giveUp = (): void => end(false);
      const cancel = this.stack.clock.after(delayMs, () => end(true));
      this.waits.add(giveUp);
    });
  }

  private track(work: Promise<unknown>): void {
    this.pending.add(work);
    void work.finally(() => this.pending.delete(work));
  }
}
