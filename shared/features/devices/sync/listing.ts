import { type ConnectorError, toConnectorError } from '../../../helpers/errors';
import { SECOND_MS } from '../../../helpers/time';
import type { TtsApi } from '../../../systems/tts/api';
import type { Attributes } from '../../../systems/tts/attributes';
import {
  findDevice,
  readApplicationAttributes,
  readDevicePage,
  type RegistryDevice,
} from '../../../systems/tts/registry';
import { policyOf } from '../policy';
import type { Pass } from './pass';

/** TTS stamps a change a moment before others can see it, and on one of several clocks. */
const OVERLAP_MS = 10 * SECOND_MS;

export interface Listing {
  devices: Map<string, RegistryDevice>;
  /** The application's attributes that could be read. One that is surely not set is there as `undefined`. */
  shared: Attributes;
}

/** Where the next look at the registry's changes begins, in TTS's time. */
export interface Cursor {
  updatedSinceMs: number;
  /** So many devices had been created by then, and not deleted. */
  total?: number;
  createdByMs: number;
}

export interface Pages {
  devices: Map<string, RegistryDevice>;
  createdAtMs: Map<string, number>;
  /** Absent after the last. */
  nextPage?: number;
  /** A device that a shift has repeated counts twice. */
  rows: number;
  /** Those that the pages gave. */
  totals: number[];
  /** Absent when no page came. */
  cursor?: Cursor;
  /** What ended it early. The devices until then still count. */
  error?: ConnectorError;
}

/** Leaves out what is in doubt, so that neither a typing error nor an outage switches a whole fleet. */
export async function readShared(pass: Pass, api: TtsApi): Promise<Attributes> {
  const read = await pass.step(() => pass.budget.retryOnThrottle(() => readApplicationAttributes(api)));
  const shared: Attributes = {};
  if (!read) return shared;
  for (const name of ['deviceintegrationdefault', 'dtdlmodelid'] as const) {
    const facts = { attributes: {}, applicationAttributes: { [name]: read[name] } };
    const [warning] = policyOf(pass.application, facts).warnings;
    if (warning) pass.warn(warning);
    else shared[name] = read[name];
  }
  return shared;
}

interface Wanted {
  fromPage?: number;
  updatedSinceMs?: number;
  /** Asked after each page. By default, a slice's worth is enough. */
  isEnough?: (pages: Pages) => boolean;
}

export async function readPages({ budget, sliceSize }: Pass, api: TtsApi, wanted: Wanted): Promise<Pages> {
  const { isEnough = ({ devices }: Pages): boolean => devices.size >= sliceSize } = wanted;
  const pages: Pages = {
    devices: new Map(),
    createdAtMs: new Map(),
    nextPage: wanted.fromPage ?? 1,
    rows: 0,
    totals: [],
  };
  try {
    while (pages.nextPage !== undefined) {
      const { nextPage: number, cursor } = pages;
      const page = await budget.retryOnThrottle(() => readDevicePage(api, number, wanted.updatedSinceMs));
      const { total, atMs = budget.clock.now() } = page;
      for (const [id, device] of page.devices) pages.devices.set(id, device);
      for (const [id, createdAtMs] of page.createdAtMs) pages.createdAtMs.set(id, createdAtMs);
      pages.rows += page.devices.size;
      if (total !== undefined) pages.totals.push(total);
      const createdByMs = Math.max(cursor?.createdByMs ?? atMs, ...page.createdAtMs.values());
      pages.cursor = { updatedSinceMs: cursor?.updatedSinceMs ?? atMs - OVERLAP_MS, total, createdByMs };
      pages.nextPage = page.last ? undefined : number + 1;
      if (page.last || isEnough(pages)) break;
      await budget.wait(page.pauseMs);
    }
  } catch (error) {
    pages.error = toConnectorError(error);
  }
  return pages;
}

/** Every page came, and the registry held still meanwhile. */
export const isComplete = ({ nextPage, totals, devices }: Pages): boolean =>
  nextPage === undefined && totals.every((total) => total === devices.size);

/** A listing may have hidden a device, or grown old. `undefined` when the registry surely lacks it. */
export function lookUp({ budget }: Pass, api: TtsApi, device: string): Promise<RegistryDevice | undefined> {
  return budget.retryOnThrottle(() => findDevice(api, device));
}
