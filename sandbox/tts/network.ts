import { TtsError } from './errors';
import { decode, encode, type Formatter } from './formatters';
import { mergeIds, serverId, serverTime, uplinkMessage, type UplinkSettings } from './messages';
import type { Device, Downlink, Operation, Stack } from './model';
import type { Outcome, Publisher } from './publisher';
import { newSession } from './registry';

/** EU868 at its fastest data rate. */
const BAND_MAX_BYTES = 242;
const DEFAULT_ATTEMPTS = 8;
const MAX_ATTEMPTS = 32;

const formatterOf = (device: Device): Formatter => device.formatter ?? device.application.formatter ?? 'none';
const sizeOf = (downlink: Downlink): number => Buffer.byteLength(downlink.frm_payload ?? '', 'base64');
const dueAtMs = (downlink: Downlink): number => Date.parse(downlink.class_b_c?.absolute_time ?? '');

/** The radio side of a device: its session, its uplinks and the life of its downlinks. */
export class Network {
  constructor(
    private readonly stack: Stack,
    private readonly publisher: Publisher,
  ) {}

  /** A batch is taken or refused whole. What a replace removes gets no event. */
  enqueue(device: Device, operation: Operation, requested: Downlink[]): void {
    const items = requested.map((item) => this.prepare(device, item));
    const kept = operation === 'push' ? device.queue : [];
    const error = this.refusal(device, items, kept.length);
    if (error) {
      for (const item of items) this.publisher.report(device, 'downlink_failed', item, { error });
      throw error;
    }
    if (operation === 'replace') this.announce('replace', device);
    device.queue = [...kept, ...items.map((item) => decode(item, formatterOf(device)))];
    for (const downlink of items) {
      const names = { application: device.application.id, device: device.id };
      this.stack.events.emit('push', { ...names, operation, downlink, atMs: this.stack.clock.now() });
      this.publisher.report(device, 'downlink_queued', downlink);
    }
    this.serveClassC(device);
  }

  announce(call: 'list' | 'replace', { application, id, queue }: Device): void {
    const { events, clock } = this.stack;
    events.emit(call, { application: application.id, device: id, held: [...queue], atMs: clock.now() });
  }

  uplink(device: Device, settings: UplinkSettings): Promise<Outcome> {
    const { session } = device;
    if (!session) throw new Error(`The device ${device.id} has not joined, so it cannot send an uplink.`);
    const ids = [serverId('gs:uplink')];
    const member = uplinkMessage(this.stack, session, settings);
    session.fCntUp++;
    device.lastSeenAtMs = this.stack.clock.now();
    const outcome = this.publisher.publish(device, 'uplink_message', member, ids);
    this.decide(device, settings.ack ?? true, ids);
    // A class B or C item is never sent in a class A slot, and blocks those behind it.
    let sent = false;
    while (!sent && device.queue[0] && !device.queue[0].class_b_c) sent = this.transmit(device, ids);
    this.serveClassC(device);
    return outcome;
  }

  /** The queue moves to the new session; the next uplink cannot acknowledge a frame of the old one. */
  join(device: Device): Promise<Outcome> {
    device.session = newSession();
    const member = { session_key_id: device.session.keyId, received_at: serverTime(this.stack) };
    return this.publisher.publish(device, 'join_accept', member, [serverId('gs:uplink')]);
  }

  private prepare(device: Device, requested: Downlink): Downlink {
    const item = encode(requested, formatterOf(device));
    const attempts = item.confirmed_retry?.max_attempts ?? DEFAULT_ATTEMPTS;
    if (attempts > MAX_ATTEMPTS) {
      throw new TtsError('downlink_max_retries_invalid', { attempts, max: MAX_ATTEMPTS });
    }
    return {
      ...item,
      // Only a missing `confirmed_retry` starts at 1: `max_attempts` alone starts at 0.
      ...(item.confirmed && { confirmed_retry: item.confirmed_retry ?? { attempt: 1 } }),
      correlation_ids: mergeIds(item.correlation_ids, [serverId('as:downlink')]),
    };
  }

  private refusal(device: Device, items: Downlink[], waiting: number): TtsError | undefined {
    if (!device.session) return new TtsError('no_device_session');
    for (const item of items) {
      if (!item.f_port) return new TtsError('no_f_port');
      if (sizeOf(item) > BAND_MAX_BYTES) return new TtsError('application_downlink_too_long');
      if (dueAtMs(item) < this.stack.clock.now()) return new TtsError('downlink_expired');
      if (item.confirmed && device.multicast) return new TtsError('confirmed_multicast_downlink');
    }
    const isFull = waiting + items.length > this.stack.options.queueCapacity;
    return isFull ? new TtsError('downlink_queue_capacity') : undefined;
  }

  private decide(device: Device, acknowledged: boolean, uplinkIds: string[]): void {
    const sent = device.inFlight;
    if (!sent) return;
    device.inFlight = undefined;
    const ids = mergeIds(sent.correlation_ids, uplinkIds);
    if (acknowledged && sent.session_key_id === device.session?.keyId) {
      this.publisher.report(device, 'downlink_ack', sent, { ids });
      return;
    }

    const { attempt = 0, max_attempts: max = DEFAULT_ATTEMPTS } = sent.confirmed_retry ?? {};
    const nacked = { ...sent, confirmed_retry: { ...sent.confirmed_retry, attempt: attempt + 1 } };
    if (attempt >= max) {
      const error = new TtsError('max_retries_reached', { max });
      this.publisher.report(device, 'downlink_failed', nacked, { error, ids });
    } else {
      const error = this.refusal(device, [nacked], device.queue.length);
      if (error) {
        this.publisher.report(device, 'downlink_failed', nacked, { error, ids });
        return;
      }
      device.queue.push(nacked);
    }
    this.publisher.report(device, 'downlink_nack', nacked, { ids });
  }

  /** Takes the head of the queue, and tells whether it used the slot. */
  private transmit(device: Device, uplinkIds: string[]): boolean {
    const { faults, clock, events } = this.stack;
    const { session } = device;
    const item = device.queue.shift();
    if (!item || !session) return false;
    if (sizeOf(item) > (device.maxPayloadBytes ?? BAND_MAX_BYTES)) {
      const error = new TtsError('application_downlink_too_long');
      this.publisher.report(device, 'downlink_failed', item, { error });
      return false;
    }

    const downlink = { ...item, session_key_id: session.keyId, f_cnt: ++session.fCntDown };
    if (downlink.confirmed) this.awaitAck(device, downlink);
    if (faults.refuseNextTransmissions > 0) {
      faults.refuseNextTransmissions--;
      const error = new TtsError('transmission', { result: 'TOO_LATE' });
      this.publisher.report(device, 'downlink_failed', downlink, { error });
      // The device heard nothing, so no uplink can acknowledge this frame.
      if (device.inFlight) device.inFlight.session_key_id = undefined;
      return true;
    }
    if (!faults.noSentEvents) {
      const { confirmed_retry, class_b_c, ...frame } = downlink;
      this.publisher.report(device, 'downlink_sent', {
        ...frame,
        ...(frame.priority === 'HIGHEST' && { priority: 'HIGH' }),
        correlation_ids: mergeIds(frame.correlation_ids, uplinkIds, [serverId('ns:transmission')]),
      });
    }
    const names = { application: device.application.id, device: device.id };
    events.emit('transmission', { ...names, downlink, atMs: clock.now() });
    return true;
  }

  private awaitAck(device: Device, downlink: Downlink): void {
    device.inFlight = downlink;
    if (device.class !== 'C') return;
    void this.publisher.wait(this.stack.options.classCTimeoutMs).then((due) => {
      if (!due || device.inFlight !== downlink) return;
      this.decide(device, false, []);
      this.serveClassC(device);
    });
  }

  /** A class C device always listens: only an unanswered confirmed frame, or a set time, holds its queue. */
  private serveClassC(device: Device): void {
    while (device.class === 'C' && !device.inFlight && device.queue[0]) {
      const waitMs = dueAtMs(device.queue[0]) - this.stack.clock.now();
      if (waitMs > 0) {
        void this.publisher.wait(waitMs).then((due) => due && this.serveClassC(device));
        return;
      }
      this.transmit(device, []);
    }
  }
}
