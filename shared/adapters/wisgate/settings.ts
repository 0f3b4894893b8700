import { type Described, mqttProblems, type NetworkServerKind } from '../../features/config/adapter';
import { choice, group, optional, type Settings } from '../../features/config/builders';
import { mqttKeys, topic } from '../../features/config/mqtt-keys';

export const wisgateKeys = {
  wisgate: optional(
    group(
      "The broker that a WisGate's built-in network server publishes to.",
      {
        ...mqttKeys,
        topics: group("The gateway's topic templates.", {
          rx: topic('Uplinks.', 'application/{application}/device/{devEui}/rx'),
          tx: topic('Downlinks.', 'application/{application}/device/{devEui}/tx'),
        }),
        encoding: choice("The encoding of downlinks. Default: that of the device's uplinks.", [
          'hexstring',
          'base64',
        ]),
      },
      ['url'],
    ),
  ),
};

type Application = Described<Settings<typeof wisgateKeys>>;
export type WisgateSettings = NonNullable<Application['wisgate']>;

export const wisgate: NetworkServerKind<Application> = {
  describe: () => ({ label: 'WisGate', subscribes: true, hasRegistry: false, storedUplinks: 'none' }),
  problems: (application) => mqttProblems('wisgate', application.wisgate, 'devEui'),
};
