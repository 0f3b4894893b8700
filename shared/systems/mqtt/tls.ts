import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { Socket } from 'node:net';
import type { ConnectionOptions, SecureContext, SecureContextOptions } from 'node:tls';
import { checkServerIdentity, createSecureContext, TLSSocket } from 'node:tls';
import { ConnectorError, messageOf } from '../../helpers/errors';
import { isoTime } from '../../helpers/time';
import { pemBlocks } from './pem';

export interface TlsSettings {
  /** PEM. Takes the place of the CAs that Node trusts. */
  ca?: string;
  /** PEM: the client certificate, then its intermediates. It may hold the key too, as a PEM certificate from Key Vault does. */
  cert?: string;
  key?: string;
  pfx?: Buffer;
  /** Opens `pfx`, or an encrypted `key`. */
  passphrase?: string;
  /** SHA-256 of the broker's certificate in hex, with or without colons. It is checked in addition to the CA. */
  fingerprint256?: string;
}

/** Checks the certificates and key before connecting, since a broker rarely says why it refuses them. */
export function tlsOptions(settings: TlsSettings, nowMs: number): ConnectionOptions {
  const secureContext = contextOf(settings);
  checkValidity(secureContext, nowMs);
  const pin = settings.fingerprint256 === undefined ? undefined : pinOf(settings.fingerprint256);
  return {
    secureContext,
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED has no effect.
    rejectUnauthorized: true,
    checkServerIdentity: (host, certificate) =>
      pin && pin !== pinOf(certificate.fingerprint256)
        ? new ConnectorError(
            'mqtt_tls',
            `The certificate of the MQTT broker at ${host} has the fingerprint ${certificate.fingerprint256}, not the pinned "fingerprint256".`,
          )
        : checkServerIdentity(host, certificate),
  };
}

function contextOf(settings: TlsSettings): SecureContext {
  const ca = settings.ca === undefined ? undefined : certificatesOf(settings.ca, 'ca').map(String);
  const options: SecureContextOptions = { minVersion: 'TLSv1.2', ca, ...identityOf(settings) };
  try {
    return createSecureContext(options);
  } catch (error) {
    const hint = settings.pfx
      ? '"pfx" cannot be opened: "passphrase" is wrong, or the file is damaged or encrypted with RC2'
      : '"cert" and "key" cannot be used';
    throw new ConnectorError('mqtt_tls', `The MQTT setting ${hint} (${messageOf(error)}).`);
  }
}

function identityOf({ cert, key, pfx, passphrase }: TlsSettings): SecureContextOptions {
  if (cert === undefined && key === undefined) return { pfx, passphrase };
  if (pfx) throw new ConnectorError('mqtt_tls', 'Give the MQTT client either "pfx", or "cert" and "key".');
  const chain = certificatesOf(cert ?? '', 'cert');
  const privateKey = privateKeyOf(key ?? cert ?? '', passphrase);
  const own = chain.find((certificate) => certificate.checkPrivateKey(privateKey));
  if (!own)
    throw new ConnectorError('mqtt_tls', 'The MQTT setting "key" does not match the certificate in "cert".');
  return {
    cert: [own, ...chain.filter((certificate) => certificate !== own)].join(''),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}

function certificatesOf(pem: string, setting: string): X509Certificate[] {
  const blocks = pemBlocks(pem, 'CERTIFICATE');
  if (blocks.length === 0)
    throw new ConnectorError('mqtt_tls', `The MQTT setting "${setting}" holds no PEM certificate.`);
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new ConnectorError('mqtt_tls', `The MQTT setting "${setting}" holds a damaged certificate.`);
  }
}

function privateKeyOf(pem: string, passphrase = ''): KeyObject {
  const [key] = pemBlocks(pem, 'PRIVATE KEY');
  if (!key) throw new ConnectorError('mqtt_tls', 'The MQTT setting "key" holds no PEM private key.');
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    throw new ConnectorError(
      'mqtt_tls',
      'The MQTT setting "key" is damaged, or "passphrase" does not open it.',
    );
  }
}

function checkValidity(secureContext: SecureContext, nowMs: number): void {
  // A socket that never connects is Node's only way to read the certificate of a PFX.
  const socket = new TLSSocket(new Socket(), { secureContext });
  const { valid_from: from, valid_to: to } = (socket.getCertificate() ?? {}) as Record<
    string,
    string | undefined
  >;
  socket.destroy();
  if (!from || !to) return;
  const fail = (problem: string, date: string): Error =>
    new ConnectorError(
      'mqtt_tls',
      `The MQTT client certificate ${problem} ${isoTime(Date.parse(date))}; this machine's clock says ${isoTime(nowMs)}.`,
    );
  if (nowMs < Date.parse(from)) throw fail('is not yet valid: it starts at', from);
  if (nowMs > Date.parse(to)) throw fail('expired at', to);
}

function pinOf(fingerprint: string): string {
  const hex = fingerprint.replace(/[:\s]/g, '').toUpperCase();
  if (/^[\dA-F]{64}$/.test(hex)) return hex;
  throw new ConnectorError(
    'mqtt_tls',
    'The MQTT setting "fingerprint256" must be a SHA-256 fingerprint: 64 hex digits.',
  );
}
