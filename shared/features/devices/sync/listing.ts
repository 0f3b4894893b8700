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

export interface Listing {
  devices: Map<string, RegistryDevice>;
  /** Every page came, and the registry held still meanwhile. Only then does an absence mean anything. */
  complete: boolean;
  /** The application's attributes that could be read. One that is surely not set is there as `undefined`. */
  shared: Attributes;
}

/** Leaves out what is in doubt, so that neither a typing error nor an outage switches a whole fleet. */
async function readShared(pass: Pass, api: TtsApi): Promise<Attributes> {
  const read = await pass.step(() => pass.budget.patiently(() => readApplicationAttributes(api)));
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

async function readPages({ budget }: Pass, api: TtsApi, into: Listing['devices']): Promise<boolean> {
  const totals = new Set<number>();
  for (let number = 1; ; number++) {
    const page = await budget.patiently(() => readDevicePage(api, number));
    for (const [id, device] of page.devices) into.set(id, device);
    if (page.total !== undefined) totals.add(page.total);
    if (page.last) return [...totals].every((total) => total === into.size);
    await budget.wait(page.pauseMs);
  }
}

/** A listing that fails half-way is reported, and its devices still count. */
export async function list(pass: Pass, api: TtsApi): Promise<Listing> {
  const devices: Listing['devices'] = new Map();
  const complete = (await pass.step(() => readPages(pass, api, devices))) ?? false;
  return { devices, complete, shared: devices.size > 0 ? await readShared(pass, api) : {} };
}

/** An addition and a deletion between two pages leave the total as it was, and can still hide a device. */
export async function isGone({ budget }: Pass, api: TtsApi, device: string): Promise<boolean> {
  return (await budget.patiently(() => findDevice(api, device))) === undefined;
}
