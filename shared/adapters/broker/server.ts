import type { Application } from '../../features/config/settings';
import type { MqttServer } from '../../features/mqtt-connections/login';
import { templatesOf } from '../../features/mqtt-connections/templates';
import { ConnectorError } from '../../helpers/errors';
import type { BrokerSettings } from './settings';

export function brokerServerOf({ id, broker }: Application): MqttServer {
  if (broker) return { peer: 'broker', application: id, settings: broker };
  throw new ConnectorError('config_invalid', `applications.${id}.broker is not set`, { retryable: false });
}

export const brokerTopicsOf = (application: Application): BrokerSettings['topics'] =>
  templatesOf(application, 'broker', application.broker?.topics, 'down');
