import { brokerServerOf, brokerTopicsOf } from '../shared/adapters/broker/server';
import { ttsServerOf } from '../shared/adapters/tts/mqtt';
import { wisgateServerOf, wisgateTopicsOf } from '../shared/adapters/wisgate/server';
import type { Application } from '../shared/features/config/settings';
import { loginOf, type LoginSecrets } from '../shared/features/mqtt-connections/login';
import type { Clock, Random } from '../shared/helpers/time';
import { MqttClient } from '../shared/systems/mqtt/client';

const SERVERS = { tts: ttsServerOf, broker: brokerServerOf, wisgate: wisgateServerOf };

interface Parts {
  secrets: LoginSecrets;
  clock: Clock;
  random: Random;
}

/** Logs in once and leaves, under a client id that displaces nobody. Throws the cause of a failure. */
export async function checkMqtt(
  application: Application,
  which: keyof typeof SERVERS,
  { secrets, clock, random }: Parts,
): Promise<void> {
  if (which === 'broker') brokerTopicsOf(application);
  if (which === 'wisgate') wisgateTopicsOf(application);
  const login = await loginOf(SERVERS[which](application), secrets);
  const client = new MqttClient({ settings: () => Promise.resolve(login), clock, random });
  await client.attempt.finally(() => client.stop());
}
