/** Besides `H.azure-devices.net`, a hub may go by a name for devices only, and one for services only. */
const AZURE_HOST = /^([^.]+)(?:\.(?:device|service))?(\.azure-devices\.\w+(?::\d+)?)$/i;

/** Only Azure's own host names tell it. */
export const hubNameOf = (host: string): string | undefined =>
  /^([^.]+)\.(?:\w+\.)?azure-devices\.\w+(?::\d+)?$/i.exec(host)?.[1]?.toLowerCase();

/** The one name that takes both kinds of call. Any other text, such as an ID scope, stays as it is. */
export const plainHostOf = (host: string): string => host.replace(AZURE_HOST, '$1$2');

/** For two hosts, or ID scopes. */
export const sameHub = (a: string, b: string | undefined): boolean =>
  a === b || plainHostOf(a).toLowerCase() === plainHostOf(b ?? '').toLowerCase();
