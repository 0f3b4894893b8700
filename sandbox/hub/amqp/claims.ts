import type { Message } from 'rhea';
import type { Right } from '../access';
import type { Hub } from '../hub';
import { objectOf, textOf } from '../json';
import { Refusal } from '../refusal';
import { covers, resourceOf, type SasToken, unauthorized } from '../sas';
import { bodyOf } from './encoding';

export interface PutToken {
  /** Decoded, without a scheme. */
  audience: string;
  token: SasToken;
}

export function readPutToken(hub: Hub, request: Message): PutToken {
  const { operation, type, name } = objectOf(request.application_properties);
  if (operation !== 'put-token' || type !== 'servicebus.windows.net:sastoken') {
    throw new Refusal('ArgumentInvalid', 'Only put-token with a shared access signature is supported');
  }
  return { audience: resourceOf(textOf(name) ?? ''), token: hub.access.read(bodyOf(request).toString()) };
}

/** The tokens that one connection has put. `onExpiry` gets no device id for a hub-wide token. */
export class Claims {
  /** Cancels the expiry of each token. */
  private readonly tokens = new Map<string | undefined, () => void>();
  private hubRights: Right[] = [];
  private isFirstDevice = true;
  private isClosed = false;

  constructor(
    private readonly hub: Hub,
    private readonly onExpiry: (deviceId: string | undefined) => void,
  ) {}

  async put(request: Message): Promise<void> {
    const { access, meter, limits, requests, hostname } = this.hub;
    requests.putToken++;
    const { audience, token } = readPutToken(this.hub, request);
    const path = audience.replace(/^[^/]*/, '');
    if (!covers(audience, hostname, path)) throw unauthorized('The audience is another hub');
    const deviceId = /^\/devices\/([^/]+)/.exec(path)?.[1];
    if (deviceId === undefined) {
      const { rights } = access.asService(token, undefined, path);
      this.hubRights = path === '' ? rights : rights.filter((right) => right === 'DeviceConnect');
      this.hold(undefined, token);
      return;
    }
    access.asDevice(token, deviceId);
    const isNew = !this.tokens.has(deviceId);
    // The connection itself has paid for its first device.
    const mustPay = isNew && !this.isFirstDevice;
    this.isFirstDevice = false;
    if (mustPay) await meter.admit('connectionsPerSecond');
    if (isNew && this.tokens.size >= limits.tokensPerConnection) {
      throw new Refusal('IotHubMaxCbsTokenExceeded', 'The connection holds too many tokens');
    }
    this.hold(deviceId, token);
  }

  require(right: Right, deviceId?: string): void {
    const hasOwnToken = deviceId !== undefined && this.tokens.has(deviceId);
    if (!hasOwnToken && !this.hubRights.includes(right)) throw unauthorized(`No token gives ${right}`);
  }

  close(): void {
    this.isClosed = true;
    this.tokens.forEach((cancel) => cancel());
  }

  private hold(deviceId: string | undefined, { expiresAtMs }: SasToken): void {
    if (this.isClosed) return;
    const { tokenClock } = this.hub;
    this.tokens.get(deviceId)?.();
    const cancel = tokenClock.after(expiresAtMs - tokenClock.now(), () => {
      this.tokens.delete(deviceId);
      this.onExpiry(deviceId);
    });
    this.tokens.set(deviceId, cancel);
  }
}
