import { cached } from '../../../helpers/cache';
import { type HubIdentity, splitHost } from '../identity';
import { type LinkOwner, ReconnectingLink } from './device-link';
import { linkDown } from './failures';
import type { DeviceLink, LinkHandlers } from './links';
import { HubPool } from './pool';
import { DEFAULTS, type LinkSettings } from './settings';

/** Many devices' links on few connections. */
export class HubLinks implements LinkOwner {
  readonly settings: LinkSettings;
  private readonly pools = new Map<string, HubPool>();
  private readonly links = new Set<ReconnectingLink>();
  private closed = false;

  constructor(options: Pick<LinkSettings, 'clock' | 'random'> & Partial<LinkSettings>) {
    this.settings = { ...DEFAULTS, ...options };
  }

  open(handlers: LinkHandlers): DeviceLink {
    if (this.closed) throw linkDown();
    const link = new ReconnectingLink(handlers, this);
    this.links.add(link);
    return link;
  }

  counts(): { devices: number; up: number; connections: number } {
    const connections = [...this.pools.values()].reduce((sum, pool) => sum + pool.size, 0);
    return { devices: this.links.size, up: [...this.links].filter((link) => link.up).length, connections };
  }

  /** Drops every socket at once. */
  async close(): Promise<void> {
    this.closed = true;
    const closing = [...this.links].map((link) => link.close());
    for (const pool of this.pools.values()) pool.close();
    await Promise.all(closing);
  }

  poolOf({ hub, amqpPort: port }: HubIdentity): HubPool {
    const { hostname } = splitHost(hub);
    return cached(this.pools, `${hostname}:${port}`, () => new HubPool({ hostname, port }, this.settings));
  }

  onClosed(link: ReconnectingLink): void {
    this.links.delete(link);
  }
}
