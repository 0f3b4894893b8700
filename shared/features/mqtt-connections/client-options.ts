import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import type { Clock, Random } from '../../helpers/time';
import type { MqttClientOptions } from '../../systems/mqtt/client';
import type { Application } from '../config/settings';
import { loginOf, type LoginSecrets, type Peer } from './login';

interface Parts {
  secrets: LoginSecrets;
  clock: Clock;
  random: Random;
  log: Log;
}

/** For a client that logs in to one of the application's servers, and logs what happens to it. */
export function clientOptionsOf(
  { secrets, clock, random, log }: Parts,
  application: Application,
  peer: Peer,
  persistent: boolean,
): MqttClientOptions {
  const fields = { application: application.id, peer };
  return {
    settings: () => loginOf(application, peer, secrets, persistent),
    onState: (state) => {
      if (state.status === 'connected') log.info('mqtt_connected', fields);
      if (state.status === 'offline') log.warn('mqtt_offline', { ...fields, ...state.error });
    },
    onError: (error) => {
      const event = error.code === 'mqtt_overflow' ? 'mqtt_overflow' : 'mqtt_message_delayed';
      log.error(event, { ...fields, ...reasonOf(error) });
    },
    clock,
    random,
  };
}
