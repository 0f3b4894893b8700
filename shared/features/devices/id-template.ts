// The `deviceId` template, read backwards. `azureIdOf` fills it.
import type { Application } from '../config/settings';

export type Templated = Pick<Application, 'id' | 'deviceId'>;

/** `deviceId` with all filled in that does not depend on the device. */
export const templateOf = ({ id, deviceId }: Templated): string => deviceId.replaceAll('{application}', id);

/** Absent when the template cannot give this id. A part is absent when the template has none. */
export function readAzureId(
  application: Templated,
  azureId: string,
): { device?: string; devEui?: string } | undefined {
  const pattern = templateOf(application)
    .replace(/[^\w{}-]/g, '\\$&')
    .replace('{devEui}', '(?<devEui>[0-9a-f]{16})')
    .replaceAll('{devEui}', '\\k<devEui>')
    .replace('{device}', '(?<device>[\\w.:-]+)')
    .replaceAll('{device}', '\\k<device>');
  const match = new RegExp(`^${pattern}$`).exec(azureId);
  return match ? { device: match.groups?.device, devEui: match.groups?.devEui } : undefined;
}
