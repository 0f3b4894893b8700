import type { Clock, Random } from '../../helpers/time';
import { type MqttState, startMqttClient } from '../../systems/mqtt/client';
import { mqttError } from '../../systems/mqtt/errors';
import type { Application } from '../config/settings';
import { loginOf, type LoginSecrets, type Peer } from './login';
import { brokerTopicsOf, wisgateTopicsOf } from './templates';

interface Parts {
  secrets: LoginSecrets;
  clock: Clock;
  random: Random;
}

/** Logs in once and leaves, under a client id that displaces nobody. Throws the cause of a failure. */
export async function checkMqtt(
  application: Application,
  which: Peer,
  { secrets, clock, random }: Parts,
): Promise<void> {
  if (which === 'broker') brokerTopicsOf(application);
  if (which === 'wisgate') wisgateTopicsOf(application);
  const login = await loginOf(application, which, secrets);
  let onState!: (state: MqttState) => void;
  const firstState = new Promise<MqttState>((resolve) => (onState = resolve));
  const client = startMqttClient({ settings: () => Promise.resolve(login), onState, clock, random });
  const state = await firstState;
  await client.stop();
  if (state.status === 'offline') throw mqttError(state.error.code, state.error.message);
}
