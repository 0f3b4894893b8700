import type { AmqpError } from 'rhea';
import type { Hub } from '../hub';
import { Refusal } from '../refusal';
import { amqpError } from './encoding';
import { type Link, Outlet } from './links';
import type { Peer } from './server';

export const CHANNEL = 'com.microsoft:channel-correlation-id';

export type LinkKind = 'messages/events' | 'messages/devicebound' | 'methods/devicebound' | 'twin';

/** Which connection each device is on, and its links there. The newest connection wins. */
export class Presence {
  private readonly devices = new Map<string, { peer: Peer; links: Map<Link, LinkKind> }>();

  constructor(private readonly hub: Hub) {
    hub.on('evicted', (deviceId, why) => this.evict(deviceId, amqpError(why)));
  }

  get connectedCount(): number {
    return this.devices.size;
  }

  get listeningCount(): number {
    return [...this.devices.keys()].filter((id) => this.outlet(id, 'messages/devicebound')).length;
  }

  join(deviceId: string, peer: Peer, link: Link, kind: LinkKind): void {
    const stolen = (): AmqpError => amqpError(new Refusal('LinkCreationConflict', 'A newer link took over'));
    if (this.peerOf(deviceId) && this.peerOf(deviceId) !== peer) this.evict(deviceId, stolen());
    if (link instanceof Outlet) this.outlet(deviceId, kind)?.close(stolen());
    const device = this.devices.get(deviceId) ?? { peer, links: new Map<Link, LinkKind>() };
    this.devices.set(deviceId, device);
    device.links.set(link, kind);
    link.onClose(() => {
      device.links.delete(link);
      if (device.links.size === 0) this.devices.delete(deviceId);
    });
  }

  peerOf(deviceId: string): Peer | undefined {
    return this.devices.get(deviceId)?.peer;
  }

  links(deviceId: string): Link[] {
    return [...(this.devices.get(deviceId)?.links.keys() ?? [])];
  }

  outlet(deviceId: string, kind: LinkKind): Outlet | undefined {
    for (const [link, itsKind] of this.devices.get(deviceId)?.links ?? []) {
      if (itsKind === kind && link instanceof Outlet) return link;
    }
    return undefined;
  }

  /** Where the answers to what comes in on `request` go: the other link of its channel. */
  partner(deviceId: string, kind: LinkKind, request: Link): Outlet | undefined {
    const outlet = this.outlet(deviceId, kind);
    return outlet?.properties[CHANNEL] === request.properties[CHANNEL] ? outlet : undefined;
  }

  evict(deviceId: string, error: AmqpError): void {
    const peer = this.peerOf(deviceId);
    for (const link of this.links(deviceId)) if (peer && link.isOpen) this.fail(peer, link, error);
  }

  fail(peer: Peer, link: Link, error: AmqpError): void {
    const { deviceFailure } = this.hub.unverified;
    if (deviceFailure === 'detach') link.close(error);
    else if (deviceFailure === 'end') peer.endSession(link, error);
    else peer.close(error);
  }
}
