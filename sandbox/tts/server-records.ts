import { TtsError } from './errors';
import { idsOf } from './messages';
import { type Application, isJsonObject, type Json, type Server, type ServerRecords } from './model';
import type { Registry } from './registry';

/** A few of the real plans, with their bands. */
const PLANS = new Map([
  ['EU_863_870', 'EU_863_870'],
  ['EU_863_870_TTN', 'EU_863_870'],
  ['US_902_928_FSB_2', 'US_902_928'],
  ['AU_915_928_FSB_2', 'AU_915_928'],
  ['AS_920_923', 'AS_923'],
]);
/** The Regional Parameters have had the band AS923 since 1.0.2. */
const BEFORE_AS_923 = ['PHY_V1_0', 'TS001_V1_0', 'PHY_V1_0_1', 'TS001_V1_0_1'];
const MAC_VERSION = /^MAC_V1_(0(_[1-4])?|1)$/;
const PHY_VERSION =
  /^((PHY|TS001)_V1_0(_1)?|RP001_V1_0_2|(PHY|RP001)_V1_(0_2_REV_B|0_3_REV_A|1_REV_[AB])|PHY_V1_0_2_REV_A|RP002_V1_0_[0-4])$/;
const EUIS = ['join_eui', 'dev_eui'];

export const valueAt = (source: unknown, path: string): unknown =>
  path.split('.').reduce((value, key) => (isJsonObject(value) ? value[key] : undefined), source);

function setAt(target: Json, [key = '', ...rest]: string[], value: unknown): void {
  if (rest.length === 0) target[key] = value;
  else setAt((target[key] = isJsonObject(target[key]) ? target[key] : {}), rest, value);
}

export function recordsOf(application: Application, id: string): ServerRecords {
  const written = application.records.get(id);
  if (written) return written;
  const device = application.devices.get(id);
  if (!device || device.onOtherCluster) return {};
  const ids = idsOf(device);
  const keys = device.appKey && { root_keys: { app_key: { key: device.appKey } } };
  return { ns: { ids }, as: { ids }, ...(device.devEui && { js: { ids, ...keys } }) };
}

/** Each registry has its own index of EUIs, across all applications. */
export function requireFreeEuis(registry: Registry, where: Server | 'is', ids: Json): void {
  if (!EUIS.every((name) => ids[name])) return;
  for (const application of registry.all()) {
    for (const id of new Set([...application.devices.keys(), ...application.records.keys()])) {
      const device = application.devices.get(id);
      const held = where === 'is' ? device && idsOf(device) : recordsOf(application, id)[where]?.ids;
      if (!EUIS.every((name) => held?.[name] === ids[name])) continue;
      throw new TtsError(where === 'is' ? 'end_device_euis_taken' : 'server_euis_taken', {
        join_eui: String(ids.join_eui),
        dev_eui: String(ids.dev_eui),
        device_id: id,
        application_id: application.id,
      });
    }
  }
}

function checkRadio(record: Json): void {
  const { frequency_plan_id: plan, lorawan_version: mac, lorawan_phy_version: phy } = record;
  const refuse = (field: string): TtsError => new TtsError('field_value', { field });
  if (typeof plan !== 'string' || plan === '') throw refuse('frequency_plan_id');
  if (typeof phy !== 'string' || !PHY_VERSION.test(phy)) throw refuse('lorawan_phy_version');
  if (typeof mac !== 'string' || !MAC_VERSION.test(mac)) throw refuse('lorawan_version');
  const band = PLANS.get(plan);
  if (!band) throw new TtsError('frequency_plan_not_found', { id: plan });
  if (band === 'AS_923' && BEFORE_AS_923.includes(phy))
    throw new TtsError('band_not_found', { id: band, version: phy });
  if ((valueAt(record, 'version_ids.band_id') ?? band) !== band) throw refuse('version_ids.band_id');
}

/** An upsert of the masked paths. It asks nothing of the other registries, and minds other EUIs only where they are masked. */
export function setRecord(
  registry: Registry,
  server: Server,
  [application, id]: [Application, string],
  given: Json & { ids: Json },
  paths: string[],
): Json {
  const records = recordsOf(application, id);
  const stored = records[server];
  const record = structuredClone(stored ?? { ids: given.ids });
  for (const path of paths.filter((each) => !/^ids\b/.test(each)))
    setAt(record, path.split('.'), valueAt(given, path));
  if (server === 'ns' && (!stored || paths.includes('frequency_plan_id'))) checkRadio(record);
  for (const name of stored ? EUIS : []) {
    // The Network Server adds the EUIs of the request to its mask.
    const isSet = paths.includes(`ids.${name}`) || (server === 'ns' && given.ids[name] !== undefined);
    if (isSet && given.ids[name] !== stored?.ids[name])
      throw new TtsError(`${server}_read_only_field`, { field: `ids.${name}` });
  }
  if (!stored) requireFreeEuis(registry, server, given.ids);
  application.records.set(id, { ...records, [server]: record });
  return record;
}
