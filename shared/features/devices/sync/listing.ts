// Lists a registry page by page.
import { type ConnectorError, toConnectorError } from '../../../helpers/errors';
import { SECOND_MS } from '../../../helpers/time';
import { type RegistryDevice } from '../../../systems/tts/registry';
import type { Registry } from '../registry';
import type { Pass } from './pass';

/** TTS stamps a change a moment before others can see it, and on one of several clocks. */
const OVERLAP_MS = 10 * SECOND_MS;

/** By device id. */
export type Devices = Map<string, RegistryDevice>;

/** Where the next request for the registry's changes begins, in TTS's time. */
export interface Cursor {
  updatedSinceMs: number;
  /** So many devices had been created by `createdByMs`, and not deleted. */
  total?: number;
  createdByMs: number;
}

export interface Listing {
  devices: Devices;
  /** In a listing of changes, the devices that are new. */
  created: Set<string>;
  /** Absent after the last page. */
  nextPage?: number;
  /** A device that came on two pages counts twice. */
  rows: number;
  /** The application's number of devices, as each page gave it. */
  totals: number[];
  /** Absent when no page came. */
  cursor?: Cursor;
  /** What ended the listing early. The devices until then still count. */
  error?: ConnectorError;
}

/** Reads pages until the last one, or until it has a slice's worth of devices. With `since`, it reads only changes. */
export async function listDevices(
  { budget, sliceSize }: Pass,
  registry: Registry,
  { nextPage = 1, since }: { nextPage?: number; since?: Cursor },
): Promise<Listing> {
  const listing: Listing = { devices: new Map(), created: new Set(), nextPage, rows: 0, totals: [] };
  try {
    while (listing.nextPage !== undefined) {
      const { nextPage: number, cursor } = listing;
      const page = await budget.retryOnThrottle(() => registry.page(number, since?.updatedSinceMs));
      const { total, atMs = budget.clock.now() } = page;
      for (const [id, device] of page.devices) listing.devices.set(id, device);
      for (const [id, ms] of page.createdAtMs) if (since && ms > since.createdByMs) listing.created.add(id);
      listing.rows += page.devices.size;
      if (total !== undefined) listing.totals.push(total);
      const createdByMs = Math.max(
        cursor?.createdByMs ?? atMs,
        since?.createdByMs ?? 0,
        ...page.createdAtMs.values(),
      );
      listing.cursor = { updatedSinceMs: cursor?.updatedSinceMs ?? atMs - OVERLAP_MS, total, createdByMs };
      listing.nextPage = page.last ? undefined : number + 1;
      if (page.last || listing.devices.size >= sliceSize) break;
      await budget.wait(page.pauseMs);
    }
  } catch (error) {
    listing.error = toConnectorError(error);
  }
  return listing;
}
