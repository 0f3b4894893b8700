import { createHash, randomBytes } from 'node:crypto';
import { reasonOf } from '../../helpers/errors';
import type { MqttClientOptions } from '../../systems/mqtt/client';
import type { MqttSettings as Login } from '../../systems/mqtt/connection';
import type { Base } from '../base';
import type { MqttSettings } from '../config/mqtt-keys';
import type { Secrets } from '../config/secrets';
import type { SecretRef } from '../config/settings';

/** One of an application's MQTT servers. `peer` names it in logs and in the client id. */
export interface MqttServer {
  peer: string;
  application: string;
  settings: MqttSettings;
}

export type LoginSecrets = Pick<Secrets, 'get' | 'getBytes'>;

/**
 * A `persistent` session has the same client id on every instance, so only the lease holder may open it.
 * Any other gets a new id each time.
 */
export async function loginOf(
  { peer, application, settings }: MqttServer,
  secrets: LoginSecrets,
  persistent = false,
): Promise<Login> {
  const { url, protocolVersion, username, fingerprint256, clientIdPrefix = 'ttn-azure' } = settings;
  const read = async (reference?: SecretRef): Promise<string | undefined> =>
    reference && secrets.get(reference);
  const [password, ca, cert, key, passphrase, pfx] = await Promise.all([
    read(settings.password),
    read(settings.ca),
    read(settings.cert),
    read(settings.key),
    read(settings.passphrase),
    settings.pfx === undefined ? undefined : secrets.getBytes(settings.pfx),
  ]);
  const own = persistent ? createHash('sha256').update(`${peer}/${application}`).digest() : randomBytes(6);
  // With the default prefix this is 23 characters, the most that every broker must accept.
  const clientId = `${clientIdPrefix}-${persistent ? 's' : 'c'}${own.toString('hex', 0, 6)}`;
  const tls = { ca, cert, key, pfx, passphrase, fingerprint256 };
  return { url, protocolVersion, clientId, persistent, username, password, ...tls };
}

/** For a client that logs in to the server, and logs what happens to it. */
export function clientOptionsOf(
  { secrets, clock, random, log }: Base,
  server: MqttServer,
  persistent: boolean,
): MqttClientOptions {
  const fields = { application: server.application, peer: server.peer };
  return {
    settings: () => loginOf(server, secrets, persistent),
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
