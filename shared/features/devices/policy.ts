import { ConnectorError } from '../../helpers/errors';
import { quote } from '../../helpers/json';
import { readBoolean } from '../../helpers/text';
import { isModelId } from '../../systems/azure/dtdl';
import { sameHub } from '../../systems/azure/hub-names';
import type { Attributes, VersionIds } from '../../systems/tts/attributes';
import type { Application, Inherited } from '../config/settings';
import { type Assignment, type DeviceRecord, hasLeft } from './record';

type Facts = Pick<
  DeviceRecord,
  'attributes' | 'applicationAttributes' | 'versionIds' | 'removed' | 'handedOverAtMs'
>;

export interface Policy {
  /** Why the device is not served, and what to do. Absent when it is served. */
  whyNot?: string;
  /** `whyNot` in two parts, for a device that is switched off. */
  off?: { why: string; fix: string };
  modelId?: string;
  /** Attributes that could not be read and were passed over, and a derived model id that is illegal. */
  warnings: string[];
}

/** The model id that The Things Industries' own IoT Central integration derives. */
function modelIdOf(ids: VersionIds | undefined): string | undefined {
  if (!ids?.brand_id || !ids.model_id || !ids.firmware_version || !ids.band_id) return undefined;
  const part = (text = ''): string => text.replace(/[^A-Za-z0-9]/g, '_');
  return (
    `dtmi:ttnlwstack:brand:${part(ids.brand_id)}:model:${part(ids.model_id)}` +
    `:hwversion:hw${part(ids.hardware_version)}:fwversion:fw${part(ids.firmware_version)}` +
    `:band:${part(ids.band_id)};1`
  );
}

const illegalModelId = (id: string): string =>
  `its brand, model and versions give the model id ${id}, which DTDL does not allow, so it is not sent; set its attribute dtdlmodelid, or choose its versions`;

const OWN_SWITCH = 'device attribute azureintegration';
const SHARED_SWITCH = 'application attribute deviceintegrationdefault';
const NOT_IN_REGISTRY = 'the device is not in The Things Stack, or has been removed from it';

type Reader<T> = [parse: (text: string) => T | undefined, expected: string];
const SWITCH: Reader<boolean> = [readBoolean, 'true or false'];
const MODEL_ID: Reader<string> = [(text) => (isModelId(text.trim()) ? text.trim() : undefined), 'a DTMI'];

/** Whether the device's own attribute says if it is served, so that its application's does not matter. */
export function decidesForItself({ azureintegration = '' }: Attributes): boolean {
  return readBoolean(azureintegration) !== undefined;
}

/** An attribute that is blank counts as not set. One that cannot be read does too, with a warning. */
function readAttribute<T>(
  label: string,
  text: string | undefined,
  [parse, expected]: Reader<T>,
  warnings: string[],
): T | undefined {
  if (text === undefined || text.trim() === '') return undefined;
  const value = parse(text);
  if (value === undefined) warnings.push(`the ${label} is ${quote(text)}, which is not ${expected}`);
  return value;
}

/** The device's attributes decide, then the application's, then the configuration. */
export function policyOf(settings: Inherited, facts: Facts): Policy {
  const warnings: string[] = [];
  const { attributes: own, applicationAttributes: shared } = facts;
  const ownSwitch = readAttribute(OWN_SWITCH, own.azureintegration, SWITCH, warnings);
  const sharedSwitch = readAttribute(SHARED_SWITCH, shared.deviceintegrationdefault, SWITCH, warnings);
  const chosenId =
    readAttribute('device attribute dtdlmodelid', own.dtdlmodelid, MODEL_ID, warnings) ??
    readAttribute('application attribute dtdlmodelid', shared.dtdlmodelid, MODEL_ID, warnings);
  const derivedId = !chosenId && settings.modelIdFromVersionIds ? modelIdOf(facts.versionIds) : undefined;
  const modelId = chosenId ?? [derivedId, settings.modelId].find((id) => id && isModelId(id));
  if (hasLeft(facts)) return { whyNot: NOT_IN_REGISTRY, modelId, warnings };
  const attribute = ownSwitch !== undefined ? OWN_SWITCH : sharedSwitch !== undefined && SHARED_SWITCH;
  if (ownSwitch ?? sharedSwitch ?? settings.enabledByDefault) {
    // Only for a served device, since a warning keeps the identity of one that is switched off from being retired.
    if (derivedId && !isModelId(derivedId)) warnings.push(illegalModelId(derivedId));
    return { modelId, warnings };
  }
  const why = `the device is switched off by ${attribute ? `the ${attribute}` : 'enabledByDefault'}`;
  const fix = 'to serve it, set its attribute azureintegration to true';
  return { whyNot: `${why}; ${fix}`, off: { why, fix }, modelId, warnings };
}

const AZURE_ID = /^[\w.:-]{0,127}[A-Za-z0-9-]$/;

export interface Ids {
  application: string | undefined;
  device: string;
  devEui?: string | null;
}

/** Fills the `deviceId` template. The EUI is in lower case, since DPS signs the id as it is spelt. */
export function azureIdOf(template: string, { application, device, devEui }: Ids): string {
  if (template === '{device}' && AZURE_ID.test(device)) return device;
  const values = { application, device, devEui: devEui?.toLowerCase() };
  const id = template.replace(
    /\{(application|device|devEui)\}/g,
    (placeholder, name: keyof typeof values) => {
      const value = values[name];
      if (value) return value;
      throw new ConnectorError(
        'bad_device_id',
        `deviceId uses ${placeholder}, which ${quote(device)} does not have`,
      );
    },
  );
  if (AZURE_ID.test(id)) return id;
  throw new ConnectorError(
    'bad_device_id',
    `${quote(id)} cannot be an Azure device id: use up to 128 letters, digits and - . _ :`,
  );
}

/** The stored assignment, unless the configuration now asks for another destination or id. */
export function validAssignment(
  application: Application,
  scope: string,
  record: DeviceRecord,
): Assignment | undefined {
  const { assignment } = record;
  const valid =
    assignment &&
    sameHub(scope, assignment.scope) &&
    assignment.requestedId === azureIdOf(application.deviceId, record);
  return valid ? assignment : undefined;
}
