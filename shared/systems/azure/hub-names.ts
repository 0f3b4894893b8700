/** Besides `H.azure-devices.net`, a hub may go by a name for devices only, and one for services only. */
const AZURE_HOST = /^([^.]+)(?:\.(?:device|service))?(\.azure-devices\.\w+(?::\d+)?)$/i;

/** The hub's name in Azure. `undefined` for a host that is not in one of Azure's domains. */
export const hubNameOf = (host: string): string | undefined =>
  /^([^.]+)\.(?:\w+\.)?azure-devices\.\w+(?::\d+)?$/i.exec(host)?.[1]?.toLowerCase();

/** The host name that takes both device and service calls. Any other text, such as an ID scope, stays as it is. */
export const plainHostOf = (host: string): string => host.replace(AZURE_HOST, '$1$2');

/** Compares two host names, or two ID scopes. */
export const sameHub = (a: string, b: string | undefined): boolean =>
  a === b || plainHostOf(a).toLowerCase() === plainHostOf(b ?? '').toLowerCase();
