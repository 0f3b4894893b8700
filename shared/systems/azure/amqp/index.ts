import { cached } from '../../../helpers/lazy';
import { splitHost } from '../identity';
import { type LinkOwner, ReconnectingLink } from './device-link';
import { linkDown } from './failures';
import type { HubLinks } from './links';
import { HubPool } from './pool';
import { DEFAULTS, type LinkSettings } from './settings';

export type { DeviceLink, HubLinks, LinkHandlers, MethodResult, TwinDocument } from './links';

/** After `close`, the result's `open` throws. */
export function createHubLinks(
  options: Pick<LinkSettings, 'clock' | 'random'> & Partial<LinkSettings>,
): HubLinks {
  const settings = { ...DEFAULTS, ...options };
  const pools = new Map<string, HubPool>();
  const links = new Set<ReconnectingLink>();
  let closed = false;

  const owner: LinkOwner = {
    settings,
    poolOf({ hub, amqpPort: port }) {
      const { hostname } = splitHost(hub);
      return cached(pools, `${hostname}:${port}`, () => new HubPool({ hostname, port }, settings));
    },
    onClosed: (link) => links.delete(link),
  };

  return {
    open(handlers) {
      if (closed) throw linkDown();
      const link = new ReconnectingLink(handlers, owner);
      links.add(link);
      return link;
    },
    counts: () => ({
      devices: links.size,
      up: [...links].filter((link) => link.up).length,
      connections: [...pools.values()].reduce((sum, pool) => sum + pool.size, 0),
    }),
    async close() {
      closed = true;
      const closing = [...links].map((link) => link.close());
      for (const pool of pools.values()) pool.close();
      await Promise.all(closing);
    },
  };
}
