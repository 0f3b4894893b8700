const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----/gs;
/** The two headers of a key that is encrypted in OpenSSL's older way. */
const ENCRYPTION = /Proc-Type: ?4,ENCRYPTED ?DEK-Info: ?([\w-]+,[\dA-F]{16,32})/;

/**
 * The blocks whose label ends in `kind`, written as OpenSSL wants them. PEM that has passed through
 * a settings page or a JSON file comes with blank lines, indentation, "\n" or spaces for line breaks.
 */
export function pemBlocks(text: string, kind: 'CERTIFICATE' | 'PRIVATE KEY'): string[] {
  const line = text.replace(/(?:\\+[nrt]|\s)+/g, ' ');
  return [...line.matchAll(BLOCK)].flatMap(([, label = '', body = '']) => {
    if (!label.endsWith(kind)) return [];
    const cipher = ENCRYPTION.exec(body)?.[1];
    const headers = cipher ? ['Proc-Type: 4,ENCRYPTED', `DEK-Info: ${cipher}`, ''] : [];
    const rows =
      body
        .replace(ENCRYPTION, '')
        .replaceAll(' ', '')
        .match(/.{1,64}/g) ?? [];
    return [[`-----BEGIN ${label}-----`, ...headers, ...rows, `-----END ${label}-----`, ''].join('\n')];
  });
}
