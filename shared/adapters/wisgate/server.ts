import type { Application } from '../../features/config/settings';
import type { MqttServer } from '../../features/mqtt-connections/login';
import { templatesOf } from '../../features/mqtt-connections/templates';
import { ConnectorError } from '../../helpers/errors';
import type { WisgateSettings } from './settings';

export function wisgateServerOf({ id, wisgate }: Application): MqttServer {
  if (wisgate) return { peer: 'wisgate', application: id, settings: wisgate };
  throw new ConnectorError('config_invalid', `applications.${id}.wisgate is not set`, { retryable: false });
}

export const wisgateTopicsOf = (application: Application): WisgateSettings['topics'] =>
  templatesOf(application, 'wisgate', application.wisgate?.topics, 'rx');
