import { lazy } from '../../helpers/lazy';
import type { Destination, DestinationParts } from '../adapter';

/** The MQTT client loads on first use. */
export function connectBroker(parts: DestinationParts): Destination {
  const broker = lazy(async () => new (await import('./destination')).Broker(parts));
  return {
    send: async (...message) => (await broker()).send(...message),
    nameOf: (application) => Promise.resolve(application.broker?.url),
    warmUp: broker,
    listen: async (...share) => (await broker()).listen(...share),
    stop: async () => (await broker.made())?.stop(),
  };
}
