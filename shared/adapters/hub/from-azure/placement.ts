import { readAzureId, type Templated, templateOf } from '../../../features/devices/id-template';
import { azureIdOf } from '../../../features/devices/policy';
import { ConnectorError } from '../../../helpers/errors';
import { isTtsId } from './tags';

const MAX_NAMED = 5;

/**
 * The application and the TTS id under which a device's uplinks arrive as `azureId`. Where several applications fit, the
 * one whose template spells out most of the id has it, so that `farm-east-valve` goes to farm-east and not to farm.
 */
export function placeOf<T extends Templated>(
  applications: T[],
  azureId: string,
  devEui: string,
): { application: T; device: string } {
  const fits = applications.flatMap((application) => {
    const read = readAzureId(application, azureId);
    if (!read || (read.device !== undefined && !isTtsId(read.device))) return [];
    const spelt = templateOf(application).replace(/\{\w+\}/g, '').length;
    return [{ application, device: read.device, spelt }];
  });
  const most = Math.max(...fits.map(({ spelt }) => spelt));
  const best = fits.filter(({ spelt }) => spelt === most);
  const [first, second] = best;
  if (!first) {
    const forms = [...new Set(applications.map(templateOf))].slice(0, MAX_NAMED).join(' or ');
    throw new ConnectorError(
      'id_does_not_fit',
      `the setting deviceId sends uplinks to hub devices named ${forms}, where {device} is 3 to 36 lower-case letters, ` +
        'digits and single hyphens, and {devEui} is in lower case; create the hub device under such an id',
    );
  }
  if (second) {
    throw new ConnectorError(
      'ambiguous_application',
      `the id fits both ${first.application.id} and ${second.application.id}; set deviceId to "{application}.{device}" ` +
        'for one of them, or switch its devicesFromAzure.enabled off',
    );
  }
  const { application } = first;
  const device = first.device ?? `eui-${devEui.toLowerCase()}`;
  const arrivesAs = azureIdOf(application.deviceId, { application: application.id, device, devEui });
  if (arrivesAs === azureId) return { application, device };
  throw new ConnectorError(
    'id_does_not_fit',
    `with this tags.lorawan.devEui, applications.${application.id}.deviceId sends the uplinks to ${arrivesAs}`,
  );
}
