import pLimit from 'p-limit';
import { reasonOf } from '../helpers/errors';
import type { Base } from './base';
import type { DeviceParts } from './devices';
import type { OutboundParts } from './outbound';

/** Every instance of every function does this, and Key Vault has a throttle. */
const MAX_APPLICATIONS = 50;
const READS_AT_ONCE = 8;

/** Loads the SDKs, and fetches the tokens and secrets, that an uplink needs. What fails is tried again by the uplink. */
export async function warmUp(
  { config, secrets, pool, log, stopped }: Base,
  { store }: DeviceParts,
  { jobs, hubs, mqtt }: OutboundParts,
): Promise<void> {
  const applications = [...config.applications.values()].slice(0, MAX_APPLICATIONS);
  const [first] = applications;
  if (!first) return;
  const limited = pLimit(READS_AT_ONCE);
  const read = (references: (string | undefined)[]): (() => Promise<unknown>)[] =>
    references.flatMap((reference) => (reference === undefined ? [] : [() => secrets.get(reference)]));
  const run = (steps: (() => Promise<unknown>)[]): Promise<unknown> =>
    Promise.all(
      steps.map((step) =>
        limited(() => stopped.aborted || step()).catch((error: unknown) =>
          log.warn('warm_up_failed', { ...reasonOf(error) }),
        ),
      ),
    );
  const toHub = applications.some(({ broker }) => !broker);
  await run([
    () => store.get({ application: first.id, device: '-' }),
    ...(toHub ? [() => hubs.load(), () => pool.load()] : []),
    ...(applications.some(({ broker }) => broker) ? [mqtt] : []),
    ...read(
      applications.flatMap(({ webhookSecret, dps, hub }) => [
        webhookSecret,
        dps?.groupKey,
        hub?.connectionString,
      ]),
    ),
  ]);
  // Only an uplink that is queued, or is a device's first, needs these.
  await run([
    () => jobs.queue.length(),
    ...read(applications.map(({ apiKey }) => apiKey)),
    ...(applications.some(({ dps }) => dps) ? [() => import('../systems/azure/dps')] : []),
  ]);
}
