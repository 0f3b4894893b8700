import type { JsonObject } from './json';
import type { LockQueue } from './lock-queue';
import type { CloudMessage } from './messages';
import { Refusal } from './refusal';
import { newKey } from './sas';
import { Twin } from './twin';

const DEVICE_ID = /^[\w\-.%*?!(),:=@$']{1,128}$/;

export interface Device {
  readonly id: string;
  readonly generationId: string;
  key: string;
  secondaryKey: string;
  enabled: boolean;
  /** Rises with each change to the identity. */
  revision: number;
  /** As announced on an AMQP link. */
  modelId?: string;
  lastSequenceNumber: number;
  readonly queue: LockQueue<CloudMessage>;
  readonly twin: Twin;
}

export interface RegistryHooks {
  newQueue(generationId: string): LockQueue<CloudMessage>;
  added(device: Device): void;
  removed(device: Device): void;
  disabled(device: Device): void;
}

export const etagOf = (device: Device): string => Buffer.from(String(device.revision)).toString('base64');

export interface TwinDocument {
  deviceId: string;
  etag: string;
  deviceEtag: string;
  status: 'enabled' | 'disabled';
  modelId: string;
  version: number;
  tags: JsonObject;
  properties: Twin['properties'];
}

export function twinDocument(device: Device): TwinDocument {
  const { twin } = device;
  return {
    deviceId: device.id,
    etag: twin.etag,
    deviceEtag: etagOf(device),
    status: device.enabled ? 'enabled' : 'disabled',
    modelId: device.modelId ?? '',
    version: twin.version,
    tags: twin.values.tags,
    properties: twin.properties,
  };
}

export class Registry {
  private readonly devices = new Map<string, Device>();
  private generations = 0;

  constructor(private readonly hooks: RegistryHooks) {}

  get size(): number {
    return this.devices.size;
  }

  /** A device that exists already keeps its twin and queue, and takes the key if one is given. */
  add(id: string, key?: string, tags?: JsonObject): Device {
    const known = this.devices.get(id);
    if (known) {
      known.key = key ?? known.key;
      return known;
    }
    if (!DEVICE_ID.test(id)) throw new Refusal('ArgumentInvalid', 'The device id is not valid');
    const generationId = String(++this.generations).padStart(18, '6');
    const device: Device = {
      id,
      generationId,
      key: key ?? newKey(),
      secondaryKey: newKey(),
      enabled: true,
      revision: 1,
      lastSequenceNumber: 0,
      queue: this.hooks.newQueue(generationId),
      twin: new Twin(),
    };
    if (tags) device.twin.apply({ tags }, false);
    this.devices.set(id, device);
    this.hooks.added(device);
    return device;
  }

  remove(id: string): void {
    const device = this.require(id);
    this.devices.delete(id);
    this.hooks.removed(device);
  }

  setEnabled(id: string, enabled: boolean): void {
    const device = this.require(id);
    device.enabled = enabled;
    device.revision++;
    if (!enabled) this.hooks.disabled(device);
  }

  get(id: string): Device | undefined {
    return this.devices.get(id);
  }

  has(id: string): boolean {
    return this.devices.has(id);
  }

  all(): Device[] {
    return [...this.devices.values()];
  }

  require(id: string): Device {
    const device = this.devices.get(id);
    if (!device) throw new Refusal('DeviceNotFound', `Device ${id} is not registered`);
    return device;
  }
}
