// The keys of a login to an MQTT broker, for the adapters that have one.
import { choice, matching, type Schema, secret, type Settings, text } from './builders';

export const MQTT_URL = matching('^mqtts?://[^\\s/?#@]+/?$', 'must be like mqtts://host:8883');

export const topic = (description: string, value: string): Schema<string> =>
  text(description, { default: value, ...matching('^[^+#$][^+#]*$', 'must be a topic without wildcards') });

export const mqttKeys = {
  url: text("The broker's address.", MQTT_URL),
  protocolVersion: choice('4 is MQTT 3.1.1. Default: 5, or 4 if the broker refuses 5.', [4, 5]),
  clientIdPrefix: text('The start of each client id.'),
  username: text("The login; for Event Grid, the client's authentication name."),
  password: secret('The password.'),
  ca: secret("The CA of the broker's certificate, as PEM."),
  cert: secret('The client certificate and its chain, as PEM.'),
  key: secret("The client certificate's key, as PEM."),
  pfx: secret('The client certificate and key as PFX: a file, or base64.'),
  passphrase: secret('The password of the key or PFX.'),
  fingerprint256: text(
    "The SHA-256 fingerprint that the broker's certificate must have.",
    matching('^([0-9A-Fa-f]{2}[: ]?){32}$', 'must be 64 hex digits'),
  ),
};

export type MqttSettings = Settings<typeof mqttKeys, 'url'>;
