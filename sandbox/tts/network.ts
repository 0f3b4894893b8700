import { BAND_MAX_BYTES, maxPayloadBytes } from './band';
import { TtsError } from './errors';
import { decode, encode } from './formatters';
import { Gateway } from './gateway';
import { noteJoin, noteUplink } from './mac-state';
import { mergeIds, newUplinkIds, passedOn, serverId, serverTime } from './messages';
import {
  type Device,
  type Downlink,
  type Formatter,
  type Operation,
  recordOf,
  type Session,
  type Stack,
} from './model';
import type { Outcome, Publisher } from './publisher';
import { append, dueAtMs, lengthError, renumber } from './queue';
import { type Frame, Radio } from './radio';
import { newSession } from './registry';
import { Scheduler } from './scheduler';
import { DEFAULT_SPREADING_FACTOR, normalizedMessages, uplinkMessage, type UplinkSettings } from './uplink';

const DEFAULT_ATTEMPTS = 8;
const MAX_ATTEMPTS = 32;
const DEFAULT_RX1_DELAY_SECONDS = 5;

const formatterOf = (device: Device): Formatter => device.formatter ?? device.application.formatter ?? 'none';

function isStatusDue({ statusEveryUplinks }: Device, { status }: Session, fCntUp: number): boolean {
  return !!statusEveryUplinks && (typeof status !== 'number' || fCntUp >= status + statusEveryUplinks);
}

/** What reaches the stack for a device (pushes, uplinks and joins), and what each does to its downlinks. */
export class Network {
  private readonly radio: Radio;
  private readonly scheduler: Scheduler;

  constructor(
    private readonly stack: Stack,
    private readonly publisher: Publisher,
  ) {
    this.radio = new Radio(stack, (device) => void this.join(device));
    const gateway = new Gateway(stack, publisher, this.radio);
    const nack = (device: Device): void => this.decide(device, false, passedOn(undefined));
    this.scheduler = new Scheduler(stack, publisher, gateway, nack);
  }

  stop(): void {
    this.scheduler.stop();
  }

  /** A batch is taken or refused whole. What a replace removes gets no event. */
  enqueue(device: Device, operation: Operation, requested: Downlink[], callIds: string[] = []): void {
    const items = requested.map((item) => this.prepare(device, item, callIds));
    const { session } = device;
    const refuse = (error: TtsError): TtsError => {
      for (const item of items) this.publisher.report(device, 'downlink_failed', item, { error });
      return error;
    };
    if (!session) throw refuse(new TtsError('no_device_session'));
    if (this.stack.faults.networkServerOutage) throw refuse(new TtsError('unavailable'));
    const error = this.refusal(device, items, operation === 'push' ? device.queue.length : 0);
    if (error) throw refuse(error);

    if (operation === 'replace') {
      this.announce('replace', device);
      device.queue = [];
    }
    const frames = items.map((item) => decode(item, formatterOf(device)));
    append(device, session, frames);
    for (const downlink of items) {
      this.stack.events.emit('push', { ...recordOf(this.stack, device), operation, downlink });
      this.publisher.report(device, 'downlink_queued', downlink);
    }
    this.scheduler.serve(device);
  }

  announce(call: 'list' | 'replace', device: Device): void {
    this.stack.events.emit(call, { ...recordOf(this.stack, device), held: [...device.queue] });
  }

  /** The device speaks. The result hands its frame to the stack. */
  uplinkLeaves(device: Device, settings: UplinkSettings): () => Promise<Outcome> {
    const { session } = device;
    if (!session) throw new Error(`The device ${device.id} has not joined, so it cannot send an uplink.`);
    const frame = this.radio.speak(session);
    // A frame of a session that has ended meanwhile is dropped.
    return () =>
      settings.lost === true || device.session !== session
        ? Promise.resolve({ status: 0, message: {} })
        : this.receive(device, session, frame, settings);
  }

  /** The queue moves to the new session with its first uplink, which cannot acknowledge a frame of the old one. */
  join(device: Device): Promise<Outcome> {
    if (!device.session?.pending) device.formerSession = device.session;
    device.session = { ...newSession(), pending: true };
    const uplinkIds = newUplinkIds();
    noteJoin(this.stack, device.session, uplinkIds);
    const member = { session_key_id: device.session.keyId, received_at: serverTime(this.stack) };
    const outcome = this.publisher.publish(device, 'join_accept', member, passedOn(uplinkIds));
    this.stack.events.emit('join', recordOf(this.stack, device));
    return outcome;
  }

  private receive(
    device: Device,
    session: Session,
    { fCnt, acknowledges }: Frame,
    settings: UplinkSettings,
  ): Promise<Outcome> {
    const heardIt = acknowledges !== undefined && acknowledges === device.inFlight?.downlink;
    if (session.pending) renumber(device, session, 0);
    session.pending = false;
    const uplinkIds = newUplinkIds();
    const networkIds = passedOn(uplinkIds);
    noteUplink(this.stack, session, { fCnt, ack: settings.ack ?? acknowledges !== undefined }, uplinkIds);
    const member = uplinkMessage(this.stack, session, fCnt, settings);
    if (session.status === 'asked') session.status = fCnt;
    device.lastSeenAtMs = this.stack.clock.now();
    session.window = {
      closesAtMs: device.lastSeenAtMs + (device.rx1DelaySeconds ?? DEFAULT_RX1_DELAY_SECONDS) * 1000,
      uplinkIds,
      maxPayloadBytes: maxPayloadBytes(settings.spreadingFactor ?? DEFAULT_SPREADING_FACTOR),
      acknowledges: settings.confirmed ?? false,
      asksStatus: isStatusDue(device, session, fCnt),
    };

    const outcome = this.publisher.publish(device, 'uplink_message', member, networkIds, settings.receivedAt);
    for (const measurement of normalizedMessages(member)) {
      void this.publisher.publish(device, 'uplink_normalized', measurement, networkIds);
    }
    this.decide(device, settings.ack ?? heardIt, networkIds);
    this.scheduler.serve(device);
    return outcome;
  }

  private prepare(device: Device, requested: Downlink, callIds: string[]): Downlink {
    const item = encode(requested, formatterOf(device));
    if ((item.confirmed_retry?.max_attempts ?? DEFAULT_ATTEMPTS) > MAX_ATTEMPTS) {
      throw new TtsError('downlink_max_retries_invalid', { max: String(MAX_ATTEMPTS) });
    }
    return {
      ...item,
      // Only a missing `confirmed_retry` starts at 1: `max_attempts` alone starts at 0.
      ...(item.confirmed && { confirmed_retry: item.confirmed_retry ?? { attempt: 1 } }),
      correlation_ids: mergeIds(item.correlation_ids, callIds, [serverId('as:downlink')]),
    };
  }

  private refusal(device: Device, items: Downlink[], waiting: number): TtsError | undefined {
    for (const item of items) {
      if (!item.f_port) return new TtsError('no_f_port');
      const tooLong = lengthError(item, BAND_MAX_BYTES);
      if (tooLong) return tooLong;
      if (dueAtMs(item) < this.stack.clock.now()) return new TtsError('downlink_expired');
      if (device.multicast && item.confirmed) return new TtsError('confirmed_multicast_downlink');
      // A group sends no uplinks, so the stack knows of no gateway near it.
      if (device.multicast && !item.class_b_c?.gateways) return new TtsError('no_downlink_path');
    }
    const isFull = waiting + items.length > this.stack.options.queueCapacity;
    return isFull ? new TtsError('downlink_queue_capacity') : undefined;
  }

  private decide(device: Device, acknowledged: boolean, networkIds: string[]): void {
    const { session, inFlight } = device;
    if (!session || !inFlight) return;
    const sent = inFlight.downlink;
    device.inFlight = undefined;
    if (acknowledged && sent.session_key_id === session.keyId) {
      this.publisher.report(device, 'downlink_ack', sent, { networkIds });
      return;
    }

    const { attempt = 0, max_attempts: max = DEFAULT_ATTEMPTS } = sent.confirmed_retry ?? {};
    const nacked = { ...sent, confirmed_retry: { ...sent.confirmed_retry, attempt: attempt + 1 } };
    if (attempt >= max) {
      const error = new TtsError('max_retries_reached', { max_retries: String(max) });
      this.publisher.report(device, 'downlink_failed', nacked, { error });
    } else {
      const error = this.refusal(device, [nacked], device.queue.length);
      if (error) {
        this.publisher.report(device, 'downlink_failed', nacked, { error });
        return;
      }
      append(device, session, [nacked]);
    }
    this.publisher.report(device, 'downlink_nack', nacked, { networkIds });
  }
}
