import { isOpen } from '../../features/commands/command';
import type { Settler } from '../../features/commands/parts';
import { deviceKey } from '../../features/devices/record';
import type { Notes } from '../../features/listen/share';
import { boundedCache } from '../../helpers/cache';
import type { DeviceLink } from '../../systems/azure/amqp/links';
import type { Fetcher } from './fetcher';

/** An HTTPS lock can be settled from anywhere. An AMQP lock can be settled only on its link, so its listener is told. */
export function createSettler(fetcher: Fetcher, openLinks: Map<string, DeviceLink>, notes: Notes): Settler {
  // One note for each delivery is enough: if the note is lost, the message comes again within a minute.
  const notified = boundedCache<true>(10_000);
  return async (command, message, settlement) => {
    if (message.via === 'https') return fetcher.settle(command, message, settlement);
    if (message.lockedAtMs === undefined) return 'elsewhere';
    const link = openLinks.get(deviceKey(command));
    if (link) return (await link.settle(message.lockToken, settlement)) ? 'settled' : 'lockLost';
    const { application, device } = command;
    if (!isOpen(command)) {
      // No rule depends on the settlement any more, and if the note is lost, a redelivery shows that.
      await notes.send({
        kind: 'settle',
        application,
        device,
        lock: { token: message.lockToken, settlement },
      });
      return 'settled';
    }
    const delivery = `${command.id}/${message.count}`;
    if (!notified.has(delivery)) {
      await notes.send({ kind: 'settle', application, device });
      notified.set(delivery, true);
    }
    return 'elsewhere';
  };
}
