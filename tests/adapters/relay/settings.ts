// A made-up network server, for tests/ci/adapters.ci.js, which copies this folder into shared/adapters.
import { type Described, type NetworkServerKind, unmet } from '../../../shared/features/config/adapter';
import { custom, group, integer, optional, type Settings } from '../../../shared/features/config/builders';

export const relayKeys = {
  relay: optional(
    group(
      'A network server that speaks lines of text over TCP.',
      {
        port: integer('Its port on this machine.', 1, 65_535),
        devices: custom<string[]>({
          type: 'array',
          description: 'Its registry.',
          items: { type: 'string' },
          default: [],
        }),
      },
      ['port'],
    ),
  ),
};

export const relay: NetworkServerKind<Described<Settings<typeof relayKeys>>> = {
  describe: () => ({ label: 'Relay', subscribes: true, hasRegistry: true, storedUplinks: 'none' }),
  problems: (application) => unmet([[application.relay?.devices.length === 0, 'relay.devices', 'is empty']]),
};
