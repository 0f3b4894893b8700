import { BAND_MAX_BYTES } from './band';
import { TtsError } from './errors';
import type { Gateway } from './gateway';
import { noteDownlink } from './mac-state';
import { passedOn } from './messages';
import { type Device, type Downlink, isHosted, type ReceiveWindow, type Session, type Stack } from './model';
import type { Publisher } from './publisher';
import { dueAtMs, lengthError, renumber } from './queue';

/** Between a frame and the next one that no uplink makes room for. */
const CLASS_C_GAP_MS = 1000;

const alwaysListens = (device: Device): boolean => device.class === 'C' || device.multicast === true;

/** Decides when the head of a device's queue goes out: in a receive window, or for class C at any time. */
export class Scheduler {
  /** At most one for each device. */
  private readonly alarms = new Map<Device, { atMs: number; cancel: () => void }>();

  constructor(
    private readonly stack: Stack,
    private readonly publisher: Publisher,
    private readonly gateway: Gateway,
    private readonly nack: (device: Device) => void,
  ) {}

  /** Sends what can go now, and comes back when more can. */
  serve(device: Device): void {
    const nowMs = this.stack.clock.now();
    // A timer that rings late must not expire the item that it was set for.
    const expiredBeforeMs = Math.min(nowMs, this.alarms.get(device)?.atMs ?? nowMs);
    if (this.timeoutAtMs(device) <= nowMs) this.nack(device);
    this.serveWindow(device, expiredBeforeMs);
    this.serveClassC(device, expiredBeforeMs);
    this.wakeAt(device, Math.min(this.timeoutAtMs(device), this.classCSlotAtMs(device)));
  }

  stop(): void {
    for (const { cancel } of this.alarms.values()) cancel();
    this.alarms.clear();
  }

  private serveWindow(device: Device, expiredBeforeMs: number): void {
    const { session } = device;
    const window = session?.window;
    if (!window || window.closesAtMs < this.stack.clock.now()) return;
    for (let item = device.queue[0]; item; item = device.queue[0]) {
      const error = this.failure(device, item, expiredBeforeMs, window.maxPayloadBytes);
      // A class B or C item is never sent in a class A slot, and blocks those behind it.
      if (!error && item.class_b_c) break;
      this.take(device, session, error, window);
      if (!error) return;
    }
    if (!window.acknowledges && !window.asksStatus) return;
    // In LoRaWAN 1.0, a frame of the Network Server's own takes a counter from the application's.
    const fCnt = session.lastFrame ? session.lastFrame.fCnt + 1 : 0;
    this.noteFrame(session, fCnt, window);
    renumber(device, session, fCnt);
  }

  private serveClassC(device: Device, expiredBeforeMs: number): void {
    const { clock, options } = this.stack;
    while (device.session && device.queue[0] && this.classCSlotAtMs(device) <= clock.now()) {
      const item = device.queue[0];
      const lacksTime = item.class_b_c?.absolute_time !== undefined && !options.gatewayHasGps;
      const error =
        this.failure(device, item, expiredBeforeMs, BAND_MAX_BYTES) ??
        (lacksTime ? TtsError.bare('absolute_time') : undefined);
      this.take(device, device.session, error);
    }
  }

  /** When the head of the queue may go out without an uplink. */
  private classCSlotAtMs(device: Device): number {
    const { session, inFlight, queue } = device;
    const item = queue[0];
    if (!alwaysListens(device) || !item || !session || session.pending) return Infinity;
    return Math.max(
      session.lastFrame ? session.lastFrame.atMs + CLASS_C_GAP_MS : 0,
      // An undecided frame delays only a confirmed one.
      inFlight && item.confirmed ? inFlight.sentAtMs + this.stack.options.classCTimeoutMs : 0,
      dueAtMs(item) || 0,
    );
  }

  /** When the frame in flight is nacked for want of an uplink. Version 3.32 lets the next one take its place. */
  private timeoutAtMs(device: Device): number {
    const { inFlight, application } = device;
    const timesOut = inFlight && alwaysListens(device) && isHosted(this.stack, application);
    return timesOut ? inFlight.sentAtMs + this.stack.options.classCTimeoutMs : Infinity;
  }

  private failure(
    device: Device,
    item: Downlink,
    expiredBeforeMs: number,
    slotBytes: number,
  ): TtsError | undefined {
    if (dueAtMs(item) < expiredBeforeMs) return TtsError.bare('downlink_expired');
    return lengthError(item, Math.min(slotBytes, device.maxPayloadBytes ?? slotBytes));
  }

  /** Takes the head of the queue, and fails it with `error` or sends it. */
  private take(device: Device, session: Session, error: TtsError | undefined, window?: ReceiveWindow): void {
    const downlink = device.queue.shift();
    if (!downlink) return;
    if (error) {
      const networkIds = passedOn(window?.uplinkIds);
      this.publisher.report(device, 'downlink_failed', downlink, { error, networkIds });
      return;
    }
    this.noteFrame(session, downlink.f_cnt ?? 0, window, downlink);
    if (downlink.confirmed) device.inFlight = { downlink, sentAtMs: this.stack.clock.now() };
    this.gateway.transmit(device, session, downlink, window);
  }

  private noteFrame(
    session: Session,
    fCnt: number,
    window: ReceiveWindow | undefined,
    downlink?: Downlink,
  ): void {
    noteDownlink(this.stack, session, fCnt, window, downlink);
    session.lastFrame = { fCnt, atMs: this.stack.clock.now() };
    session.window = undefined;
    if (window?.asksStatus) session.status = 'asked';
  }

  private wakeAt(device: Device, atMs: number): void {
    const { clock } = this.stack;
    this.alarms.get(device)?.cancel();
    this.alarms.delete(device);
    if (atMs === Infinity) return;
    this.alarms.set(device, { atMs, cancel: clock.after(atMs - clock.now(), () => this.serve(device)) });
  }
}
