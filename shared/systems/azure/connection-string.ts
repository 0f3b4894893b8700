import { ConnectorError } from '../../helpers/errors';
import { plainHostOf } from './hub-names';

export interface PolicyConnection {
  /** A host name, perhaps with `:port`. */
  host: string;
  keyName: string;
  key: string;
}

function malformed(setting: string, what: string): ConnectorError {
  return new ConnectorError('secret_malformed', `${setting} ${what}`);
}

export function requireKey(key: string, setting: string): string {
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(key)) throw malformed(setting, 'is not a base64 key');
  return key;
}

/** The connection string of a hub's or DPS's shared access policy. */
export function parseConnectionString(text: string, setting: string): PolicyConnection {
  const parts = new Map(
    text.split(';').map((part) => {
      const [name = '', ...value] = part.split('=');
      return [name.trim().toLowerCase(), value.join('=').trim()];
    }),
  );
  if (parts.has('deviceid')) throw malformed(setting, "is one device's connection string; use a policy's");
  if (parts.has('endpoint')) throw malformed(setting, "is an Event Hubs connection string; use a policy's");
  const [host, keyName, key] = ['hostname', 'sharedaccesskeyname', 'sharedaccesskey'].map((name) =>
    parts.get(name),
  );
  if (!host || !keyName || !key || !/^[\w.-]+(:\d+)?$/.test(host)) {
    throw malformed(
      setting,
      'is not a connection string with HostName, SharedAccessKeyName and SharedAccessKey',
    );
  }
  return { host: plainHostOf(host), keyName, key: requireKey(key, `the key in ${setting}`) };
}
