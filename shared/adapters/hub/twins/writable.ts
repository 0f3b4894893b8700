import { isDeepStrictEqual } from 'node:util';
import { findMethod } from '../../../features/commands/parse';
import type { TwinSettings } from '../../../features/config/settings';
import type { DeviceRef } from '../../../features/devices/record';
import { isObject, type Json, type JsonObject, valueAt } from '../../../helpers/json';
import { fit } from './fit';
import type { Placed } from './patch';
import { PENDING, type Setting, type Settings } from './writable-store';

const MAX_VALUE_BYTES = 8 * 1024;

type Mapping = TwinSettings['properties'];

/** The twin at one moment. */
export interface Change {
  desired: JsonObject;
  reported: JsonObject;
  /** The patch that led to `desired`. Absent when the twin was read whole, after an attach. */
  patch?: JsonObject;
  /** Unique, and the same if this change has to be tried again. */
  id: string;
  atMs: number;
}

export const nameOf = (path: string[]): string => path.join('*');

function isMapped(mapping: Mapping, path: string[]): boolean {
  try {
    return findMethod(mapping, nameOf(path)) !== undefined;
  } catch {
    // The path fits several names, and its command's refusal will say so.
    return true;
  }
}

/** The mapped properties in one section of a twin, those of components too. */
function mappedIn(section: JsonObject, mapping: Mapping): Placed[] {
  const all = Object.entries(section).flatMap(([name, value]): Placed[] => {
    const named = Object.keys(mapping).some((key) => key.startsWith(`${name}*`));
    if (!isObject(value) || (value.__t !== 'c' && !named)) return [[[name], value]];
    return Object.entries(value).map(([inner, member]) => [[name, inner], member]);
  });
  return all.filter(
    ([path]) => !path.some((key) => key.startsWith('$') || key === '__t') && isMapped(mapping, path),
  );
}

/** Without a row of ours, we trust an acknowledgement in the twin that says the value was delivered. */
function adopted({ reported }: Change, fresh: Setting): Setting | undefined {
  const [value, ac, av] = ['value', 'ac', 'av'].map((name) => valueAt(reported, [...fresh.path, name]));
  const done = ac === 200 && typeof av === 'number' && isDeepStrictEqual(value, fresh.value);
  return done ? { ...fresh, ac, av, ad: 'reported earlier' } : undefined;
}

/** The settings after a change. Each new value is pending, under a new key. Gives `stored` if nothing changes. */
export function settingsAfter(
  stored: Settings | undefined,
  { application, device }: DeviceRef,
  change: Change,
  mapping: Mapping,
): Settings | undefined {
  const { desired, reported, patch, id, atMs } = change;
  const version = Number(desired.$version);
  if (stored && patch && version <= stored.version) return stored;
  const anotherTwin =
    stored && !patch && (version < stored.version || (stored.acknowledged && reported.$version === 1));
  const known = anotherTwin ? undefined : stored;
  const seenMs = patch ? [] : (known?.settings.map((each) => each.atMs) ?? []);
  const waited = seenMs.length > 0 && { waitingSinceMs: Math.max(...seenMs) };
  const settings = mappedIn(desired, mapping).map(([path, value]): Setting => {
    const key = `${id}/${nameOf(path)}`;
    const fresh = {
      path,
      value,
      key,
      atMs,
      ...waited,
      av: version,
      ac: PENDING,
      ad: 'waiting for the device',
    };
    const old = known
      ? known.settings.find((each) => isDeepStrictEqual(each.path, path))
      : adopted(change, fresh);
    if (!old || !isDeepStrictEqual(old.value, value)) return fresh;
    if (valueAt(patch, path) === undefined) return old;
    // The same value, saved again: a new try after a failure, and otherwise only a new acknowledgement.
    return old.ac >= 400 ? fresh : { ...old, av: version };
  });
  if (!anotherTwin && isDeepStrictEqual(settings, stored?.settings ?? [])) return stored;
  return { application, device, version, acknowledged: known?.acknowledged, settings };
}

/** The acknowledgements that `reported` lacks, and a null for each whose property is gone. */
export function missingAcks(settings: Setting[], reported: JsonObject, mapping: Mapping): Placed[] {
  const shown = (path: string[], name: string): Json | undefined => valueAt(reported, [...path, name]);
  const due = settings
    .filter(({ path, ac, av }) => shown(path, 'ac') !== ac || shown(path, 'av') !== av)
    .flatMap(({ path, value, ac, av, ad }): Placed[] => {
      const ack: Placed = [path, fit({ ac, av, ad, value }, path.length, MAX_VALUE_BYTES)];
      return path.length > 1 ? [[[...path.slice(0, 1), '__t'], 'c'], ack] : [ack];
    });
  const gone = mappedIn(reported, mapping)
    .filter(
      ([path]) =>
        shown(path, 'av') !== undefined && !settings.some((each) => isDeepStrictEqual(each.path, path)),
    )
    .map(([path]): Placed => [path, null]);
  return [...due, ...gone];
}
