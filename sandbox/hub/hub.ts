import { EventEmitter } from 'node:events';
import { type Clock, realClock } from '../clock';
import { Access } from './access';
import { EventLog, pushBounded } from './event-log';
import { Feedback } from './feedback';
import { isoTime, type JsonObject } from './json';
import { LockQueue } from './lock-queue';
import * as messages from './messages';
import { Meter } from './meter';
import { Refusal } from './refusal';
import { type Device, Registry, twinDocument } from './registry';
import type { Faults, Limits, Tier, Unverified } from './settings';
import { DEFAULT_UNVERIFIED, TIER_LIMITS } from './settings';
import type { TwinPatch } from './twin';

export interface HubSettings {
  clock?: Clock;
  /** Judges when tokens expire; `clock` by default. The SDKs sign by real time, whatever `clock` says. */
  tokenClock?: Clock;
  hostname?: string;
  name?: string;
  tier?: Tier;
  limits?: Partial<Limits>;
  unverified?: Partial<Unverified>;
  /** How many messages `telemetry` holds. With 0, they are only counted. */
  keepTelemetry?: number;
  /** How many events each partition of the built-in endpoint holds. */
  keepEvents?: number;
}

export interface HubEvents {
  telemetry: [messages.Telemetry];
  /** A cloud-to-device message has reached its outcome. */
  outcome: [messages.CloudMessage];
  desired: [deviceId: string, patch: JsonObject];
  /** The device may no longer hold its links. */
  evicted: [deviceId: string, why: Refusal];
}

/** The hub's state and rules, the same under every protocol. */
export class Hub extends EventEmitter<HubEvents> {
  readonly clock: Clock;
  readonly tokenClock: Clock;
  readonly hostname: string;
  readonly name: string;
  readonly tier: Tier;
  readonly limits: Limits;
  readonly unverified: Unverified;
  readonly faults: Faults = { outage: false, throttled: false, quotaSpent: false, latencyMs: 0 };
  /** Calls by kind, refused ones too, except those that an outage kept out. */
  readonly requests = {
    telemetry: 0,
    receive: 0,
    settle: 0,
    registry: 0,
    twin: 0,
    method: 0,
    cloudSend: 0,
    feedback: 0,
    putToken: 0,
    connections: 0,
    attach: 0,
  };
  /** `telemetry` counts the messages accepted. */
  readonly counts = { telemetry: 0 };
  readonly telemetry: messages.Telemetry[] = [];
  readonly devices: Registry;
  readonly access: Access;
  readonly meter: Meter;
  readonly feedback: Feedback;
  readonly log: EventLog;
  private readonly keepTelemetry: number;

  constructor(settings: HubSettings) {
    super();
    this.clock = settings.clock ?? realClock;
    this.tokenClock = settings.tokenClock ?? this.clock;
    this.hostname = settings.hostname ?? '127.0.0.1';
    this.name = settings.name ?? 'sandbox-hub';
    this.tier = settings.tier ?? 'S1';
    this.limits = { ...TIER_LIMITS[this.tier], ...settings.limits };
    this.unverified = { ...DEFAULT_UNVERIFIED, ...settings.unverified };
    this.keepTelemetry = settings.keepTelemetry ?? 100_000;
    this.meter = new Meter(this);
    this.feedback = new Feedback(this);
    this.log = new EventLog({
      name: this.name,
      clock: this.clock,
      keepEvents: settings.keepEvents ?? 10_000,
    });
    this.devices = this.createRegistry();
    const { hostname, devices, unverified } = this;
    this.access = new Access({ hostname, devices, unverified, clock: this.tokenClock });
  }

  /** Takes all of one device's batch, or none of it. */
  async acceptTelemetry(batch: Omit<messages.Telemetry, 'atMs'>[]): Promise<void> {
    const bytes = batch.reduce((sum, message) => sum + messages.sizeOf(message), 0);
    messages.checkSize(bytes, 256);
    for (const message of batch) messages.checkContent(message);
    await this.meter.admit('sendsPerSecond', batch.length);
    this.meter.spendQuota(bytes);
    for (const message of batch) {
      const record = Object.assign(message, { atMs: this.clock.now() });
      this.counts.telemetry++;
      pushBounded(this.telemetry, record, this.keepTelemetry);
      this.log.addTelemetry(record);
      this.emit('telemetry', record);
    }
  }

  /** The result's `deliveries` and `outcome` follow the message's life. */
  sendToDevice(deviceId: string, input: messages.CloudMessageInput): messages.CloudMessage {
    const { ttlMs, ack = 'none', properties = {}, body, ...system } = input;
    const content = { ...system, properties, body: messages.toBytes(body) };
    this.meter.requireStandardTier();
    const device = this.devices.require(deviceId);
    messages.checkSize(messages.sizeOf(content), 64);
    messages.checkContent(content);
    if (device.queue.length >= this.limits.queueLength) {
      throw new Refusal('DeviceMaximumQueueDepthExceeded', `The queue of ${deviceId} is full`);
    }
    const enqueuedAtMs = this.clock.now();
    const message: messages.CloudMessage = {
      ...content,
      deviceId,
      ack,
      sequenceNumber: (device.lastSequenceNumber += this.unverified.sequenceNumberStep),
      enqueuedAtMs,
      expiresAtMs: enqueuedAtMs + (ttlMs ?? this.limits.ttlMs),
      hasOwnExpiry: ttlMs !== undefined,
      deliveries: 0,
      outcome: undefined,
    };
    device.queue.add(message);
    return message;
  }

  changeTwin(device: Device, patch: TwinPatch, replace = false): void {
    const { twin, id } = device;
    this.meter.requireStandardTier();
    twin.apply(patch, replace);
    const $metadata = { $lastUpdated: isoTime(this.clock.now()) };
    const desired = patch.desired && { ...patch.desired, $version: twin.versions.desired };
    const reported = patch.reported && { ...patch.reported, $metadata, $version: twin.versions.reported };
    const properties =
      desired || reported ? { desired: desired && { ...desired, $metadata }, reported } : undefined;
    const change = replace ? twinDocument(device) : { version: twin.version, tags: patch.tags, properties };
    this.log.notify('twinChangeEvents', replace ? 'replaceTwin' : 'updateTwin', id, change);
    if (desired) this.emit('desired', id, desired);
  }

  private createRegistry(): Registry {
    const announce = (opType: string, device: Device): void =>
      this.log.notify('deviceLifecycleEvents', opType, device.id, twinDocument(device));
    const evict = ({ id }: Device): void => void this.emit('evicted', id, this.access.whyUnusable(id));
    return new Registry({
      newQueue: (generationId) =>
        new LockQueue(this, (message) => {
          this.feedback.report(message, generationId);
          this.emit('outcome', message);
        }),
      added: (device) => announce('createDeviceIdentity', device),
      disabled: evict,
      removed: (device) => {
        device.queue.clear();
        this.feedback.forget(device.id);
        evict(device);
        announce('deleteDeviceIdentity', device);
      },
    });
  }
}
