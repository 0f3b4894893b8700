import { ConnectorError } from '../../helpers/errors';

/** Written into every stored record. Raise it, and add a migration, when an older record would be misread. */
export const FORMAT_VERSION = 1;

/** During an update an old instance may meet a newer record. It leaves that to a new instance. */
export function requireKnownFormat(formatVersion: unknown, what: string): void {
  if (formatVersion === FORMAT_VERSION) return;
  const found = typeof formatVersion === 'number' ? `format version ${formatVersion}` : 'no format version';
  throw new ConnectorError('unknown_format', `${what} has ${found}; this release reads ${FORMAT_VERSION}`, {
    retryable: true,
  });
}
