import { isObject, type Json } from '../../helpers/json';

const ATTRIBUTES = ['azureintegration', 'deviceintegrationdefault', 'dtdlmodelid', 'azureorigin'] as const;
const VERSION_IDS = ['brand_id', 'model_id', 'hardware_version', 'firmware_version', 'band_id'] as const;

/** The TTS attributes that matter to us, as typed. */
export type Attributes = Partial<Record<(typeof ATTRIBUTES)[number], string>>;
export type VersionIds = Partial<Record<(typeof VERSION_IDS)[number], string>>;

function pick<Name extends string>(
  value: Json | undefined,
  names: readonly Name[],
): Partial<Record<Name, string>> {
  const picked: Partial<Record<Name, string>> = {};
  for (const name of names) {
    const member = isObject(value) ? value[name] : undefined;
    if (typeof member === 'string') picked[name] = member.slice(0, 200);
  }
  return picked;
}

export function attributesOf(value: Json | undefined): Attributes {
  return pick(value, ATTRIBUTES);
}

export function sameAttributes(a: Attributes, b: Attributes): boolean {
  return ATTRIBUTES.every((name) => a[name] === b[name]);
}

export function versionIdsOf(value: Json | undefined): VersionIds | undefined {
  return isObject(value) ? pick(value, VERSION_IDS) : undefined;
}
