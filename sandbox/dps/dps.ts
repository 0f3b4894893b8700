import { randomUUID } from 'node:crypto';
import { type Clock, realClock } from '../clock';
import { Refusal } from '../hub/refusal';
import { keyBytes, newKey, sign } from '../hub/sas';
import { Throttle } from '../hub/throttle';
import type { Outage } from '../loopback-server';

const READY_MADE_GROUP = 'sandbox';

export interface LinkedHub {
  host: string;
  devices: { add(id: string, key: string): { secondaryKey: string } };
}

export interface DpsLimits {
  registrationsPerMinute: number;
  /** Calls of the service API. */
  operationsPerMinute: number;
  /** For each device. */
  pollsPer10Seconds: number;
}

export interface DpsSettings {
  hub: LinkedHub;
  clock?: Clock;
  /** Judges when tokens expire; `clock` by default. The SDKs sign by real time, whatever `clock` says. */
  tokenClock?: Clock;
  idScope?: string;
  /** False starts without an enrolment group. */
  group?: boolean;
  limits?: Partial<DpsLimits>;
}

export interface Group {
  id: string;
  primaryKey: string;
  secondaryKey: string;
  enabled: boolean;
  etag: string;
}

export interface Registration {
  registrationId: string;
  modelId: string | undefined;
  atMs: number;
}

export interface RegistrationState {
  registrationId: string;
  status: 'assigned' | 'disabled' | 'failed';
  assignedHub?: string;
  deviceId?: string;
  substatus?: string;
  errorCode?: number;
  errorMessage?: string;
  createdDateTimeUtc: string;
  lastUpdatedDateTimeUtc: string;
  etag: string;
}

export const deriveKey = (groupKey: string, registrationId: string): string =>
  sign(keyBytes(groupKey), registrationId);

/** The service's state. Registration ids and group ids are keys in lower case. */
export class Dps {
  readonly clock: Clock;
  readonly tokenClock: Clock;
  readonly idScope: string;
  readonly limits: DpsLimits;
  readonly faults = {
    outage: false as Outage,
    throttled: false,
    /** Real time from a registration to its result. */
    latencyMs: 0,
    /** What an operation is called until it has its result. */
    pendingStatus: 'assigning' as 'assigning' | 'unassigned',
    /** Left unset, it is short, yet long enough for the poll limit. Azure says 3. */
    retryAfterSeconds: undefined as number | undefined,
  };
  /** Calls by kind, refused ones too, except those that an outage kept out. */
  readonly requests = { register: 0, poll: 0, service: 0, throttled: 0 };
  /** One record for each registration that was accepted, and so billed. */
  readonly registrations: Registration[] = [];
  readonly groups = new Map<string, Group>();
  readonly states = new Map<string, RegistrationState>();
  readonly barred = new Map<string, 'blocked' | 'disabled'>();
  readonly serviceKey = newKey();
  private readonly hub: LinkedHub;
  private readonly otherHubs = new Map<string, LinkedHub>();
  private readonly throttles: Record<'registrationsPerMinute' | 'operationsPerMinute', Throttle>;

  constructor(settings: DpsSettings) {
    this.hub = settings.hub;
    this.clock = settings.clock ?? realClock;
    this.tokenClock = settings.tokenClock ?? this.clock;
    this.idScope = settings.idScope ?? '0ne00000001';
    this.limits = {
      registrationsPerMinute: 1000,
      operationsPerMinute: 1000,
      pollsPer10Seconds: 5,
      ...settings.limits,
    };
    this.throttles = {
      registrationsPerMinute: new Throttle(this.clock, 60_000),
      operationsPerMinute: new Throttle(this.clock, 60_000),
    };
    if (settings.group !== false) this.rotateGroupKey();
  }

  /** The primary key of the first enrolment group. */
  get groupKey(): string {
    const [group] = this.groups.values();
    if (!group) throw new Error('The simulated DPS has no enrolment group');
    return group.primaryKey;
  }

  /** Devices keep their old keys in the hub until they register again. */
  rotateGroupKey(): string {
    const [id = READY_MADE_GROUP] = this.groups.keys();
    this.groups.set(id, {
      id,
      primaryKey: newKey(),
      secondaryKey: newKey(),
      enabled: true,
      etag: randomUUID(),
    });
    return this.groupKey;
  }

  /** As IoT Central does for a device that is blocked or not approved. */
  block(registrationId: string): void {
    this.barred.set(registrationId.toLowerCase(), 'blocked');
  }

  disable(registrationId: string): void {
    this.barred.set(registrationId.toLowerCase(), 'disabled');
  }

  allow(registrationId: string): void {
    this.barred.delete(registrationId.toLowerCase());
  }

  /** Takes effect at the device's next registration. */
  assignTo(registrationId: string, hub: LinkedHub): void {
    this.otherHubs.set(registrationId.toLowerCase(), hub);
  }

  hubFor(registrationId: string): LinkedHub {
    return this.otherHubs.get(registrationId.toLowerCase()) ?? this.hub;
  }

  admit(rate: keyof Dps['throttles']): void {
    this.admitThrough(this.throttles[rate], this.limits[rate]);
  }

  admitThrough(throttle: Throttle, perPeriod: number): void {
    if (!this.faults.throttled && throttle.take(perPeriod) !== undefined) return;
    this.requests.throttled++;
    throw new Refusal('ThrottlingException', 'Operations are being throttled for this tenant');
  }
}
