import { ConnectorError } from '../../helpers/errors';

/** Written into every stored record. A kind of record that would be misread gets a higher version, with an upgrade. */
export const FORMAT_VERSION = 1;

/** During an update an old instance may meet a newer record. It leaves the record to a new instance. */
export function requireKnownFormat(version: unknown, what: string, newest = FORMAT_VERSION): number {
  if (typeof version === 'number' && version >= FORMAT_VERSION && version <= newest) return version;
  const found = typeof version === 'number' ? `format version ${version}` : 'no format version';
  throw new ConnectorError('unknown_format', `${what} has ${found}; this release reads up to ${newest}`);
}
