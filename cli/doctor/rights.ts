import type { Application } from '../../shared/features/config/settings';
import { ConnectorError } from '../../shared/helpers/errors';
import { applicationPath, type TtsApi } from '../../shared/systems/tts/api';

const PREFIX = 'RIGHT_APPLICATION_';

/** The rights as the TTS Console names them. */
const LABELS = {
  INFO: 'View application information',
  DEVICES_READ: 'View devices in application',
  DEVICES_WRITE: 'Create devices in application',
  DEVICES_WRITE_KEYS: 'Edit device keys in application',
  TRAFFIC_READ: 'Read application traffic',
  TRAFFIC_DOWN_WRITE: 'Write downlink application traffic',
  SETTINGS_BASIC: 'Edit basic application settings',
  SETTINGS_PACKAGES: 'Manage application packages and associations',
};

export type Right = keyof typeof LABELS;

export const describeRights = (rights: Right[]): string =>
  rights.map((right) => `${PREFIX}${right} (${LABELS[right]})`).join(', ');

/** Reads which of the rights in `LABELS` the API key has. */
export async function readRights(api: TtsApi): Promise<Set<Right>> {
  const { id } = api.application;
  const { body } = await api.call({
    host: 'registry',
    path: `${applicationPath(id)}/rights`,
    right: `${PREFIX}INFO`,
  });
  const held = Array.isArray(body.rights) ? body.rights : [];
  if (held.length === 0) {
    throw new ConnectorError('tts_other_application', `the API key has no right on the application ${id}`);
  }
  const all = Object.keys(LABELS) as Right[];
  return new Set(held.includes(`${PREFIX}ALL`) ? all : all.filter((right) => held.includes(PREFIX + right)));
}

export function neededRights({ source, commands, catchUp, devicesFromAzure }: Application): Right[] {
  const rights: Right[] = ['INFO', 'DEVICES_READ'];
  if (source === 'mqtt' || catchUp.enabled) rights.push('TRAFFIC_READ');
  if (commands.mode !== 'off') rights.push('TRAFFIC_DOWN_WRITE');
  if (devicesFromAzure.enabled) rights.push('DEVICES_WRITE', 'DEVICES_WRITE_KEYS');
  return rights;
}
