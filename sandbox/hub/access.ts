import type { Clock } from '../clock';
import { Refusal } from './refusal';
import type { Device, Registry } from './registry';
import { covers, keyBytes, newKey, readToken, type SasToken, unauthorized } from './sas';
import type { Unverified } from './settings';

export type Right = 'RegistryRead' | 'RegistryWrite' | 'ServiceConnect' | 'DeviceConnect';

const BUILT_IN: Record<string, Right[]> = {
  iothubowner: ['RegistryRead', 'RegistryWrite', 'ServiceConnect', 'DeviceConnect'],
  service: ['ServiceConnect'],
  device: ['DeviceConnect'],
  registryRead: ['RegistryRead'],
  registryReadWrite: ['RegistryRead', 'RegistryWrite'],
};

export interface Policy {
  key: string;
  rights: Right[];
}

interface AccessOptions {
  hostname: string;
  clock: Clock;
  devices: Registry;
  unverified: Unverified;
}

/** Decides what a token may do. Each check throws a Refusal. */
export class Access {
  private readonly policies = new Map<string, Policy>();

  constructor(private readonly options: AccessOptions) {
    for (const [name, rights] of Object.entries(BUILT_IN)) this.addPolicy(name, rights);
  }

  addPolicy(name: string, rights: Right[]): void {
    this.policies.set(name, { key: newKey(), rights });
  }

  policy(name: string | undefined): Policy {
    const policy = this.policies.get(name ?? '');
    if (!policy) throw unauthorized('There is no such access policy');
    return policy;
  }

  read(authorization: string | undefined): SasToken {
    return readToken(authorization, this.options.clock.now());
  }

  asService(token: SasToken, right?: Right, path = ''): Policy {
    this.checkAudience(token, path);
    const policy = this.policy(token.keyName);
    if (!token.isSignedWith(keyBytes(policy.key))) throw unauthorized('The signature is wrong');
    if (right && !policy.rights.includes(right)) throw unauthorized(`The policy lacks ${right}`);
    return policy;
  }

  asDevice(token: SasToken, deviceId: string): Device {
    const path = `/devices/${deviceId}`;
    if (token.keyName) {
      this.asService(token, 'DeviceConnect', path);
    } else {
      this.checkAudience(token, path);
      const known = this.options.devices.get(deviceId);
      if (known && ![known.key, known.secondaryKey].some((key) => token.isSignedWith(keyBytes(key)))) {
        throw unauthorized('The signature is wrong');
      }
    }
    return this.usable(deviceId);
  }

  usable(deviceId: string): Device {
    const device = this.options.devices.get(deviceId);
    if (!device?.enabled) throw this.whyUnusable(deviceId);
    return device;
  }

  whyUnusable(deviceId: string): Refusal {
    const { devices, unverified } = this.options;
    const isKnown = devices.has(deviceId);
    const status = isKnown ? unverified.disabledDevice : unverified.unknownDevice;
    if (status === 401) return new Refusal('IotHubUnauthorized', 'Unauthorized');
    return isKnown
      ? new Refusal('DeviceDisabled', `Device ${deviceId} is disabled`)
      : new Refusal('DeviceNotFound', `Device ${deviceId} is not registered`);
  }

  private checkAudience(token: SasToken, path: string): void {
    if (!covers(token.resource, this.options.hostname, path)) {
      throw unauthorized('The token is for another resource');
    }
  }
}
