import { createHash, randomBytes } from 'node:crypto';
import { ConnectorError } from '../../helpers/errors';
import type { MqttSettings as Login } from '../../systems/mqtt/client';
import type { Secrets } from '../config/secrets';
import type { Application, MqttSettings, SecretRef } from '../config/settings';

/** The MQTT servers that an application may have. */
export type Peer = 'tts' | 'broker' | 'wisgate';

export type LoginSecrets = Pick<Secrets, 'get' | 'getBytes'>;

/** TTS knows an application by this name, in the login and in every topic. */
export function ttsUserOf({ id, tts }: Application): string {
  return tts?.tenant ? `${id}@${tts.tenant}` : id;
}

export function settingsOf(application: Application, peer: Peer): MqttSettings {
  const { id, tts, apiKey } = application;
  if (peer === 'tts' && tts && apiKey) {
    const username = ttsUserOf(application);
    return { url: tts.mqttUrl, protocolVersion: 4, username, password: apiKey, ca: tts.ca };
  }
  const settings = peer === 'tts' ? undefined : application[peer];
  if (settings) return settings;
  const missing = peer === 'tts' ? 'apiKey' : peer;
  throw new ConnectorError('config_invalid', `applications.${id}.${missing} is not set`);
}

/**
 * A `persistent` session has the same client id on every instance, so only the lease holder may open it.
 * Any other gets a new id each time.
 */
export async function loginOf(
  application: Application,
  peer: Peer,
  secrets: LoginSecrets,
  persistent = false,
): Promise<Login> {
  const settings = settingsOf(application, peer);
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
  const own = persistent ? createHash('sha256').update(`${peer}/${application.id}`).digest() : randomBytes(6);
  // With the default prefix this is 23 characters, the most that every broker must accept.
  const clientId = `${clientIdPrefix}-${persistent ? 's' : 'c'}${own.toString('hex', 0, 6)}`;
  const tls = { ca, cert, key, pfx, passphrase, fingerprint256 };
  return { url, protocolVersion, clientId, persistent, username, password, ...tls };
}
