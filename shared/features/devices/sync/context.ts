import { createHash } from 'node:crypto';
import type { Attributes } from '../../../systems/tts/attributes';
import { policyOf } from '../policy';
import type { Registry } from '../registry';
import type { IdentitySync } from './identity-sync';
import type { Devices } from './listing';
import type { Pass } from './pass';
import type { Progress, ProgressStore } from './progress';
import type { Records } from './records';

/** What the steps of one application's pass share. */
export interface SyncContext {
  pass: Pass;
  progress: Progress;
  store: ProgressStore;
  /** Absent when devices are known only from their messages. */
  registry: Registry | undefined;
  /** Absent when the destination has no identities. */
  identities: IdentitySync | undefined;
  /** The application's attributes that this pass could read. An attribute that is surely not set is there as `undefined`. */
  attributes?: Attributes;
  /** The records and the listing of a full sync that has only one slice. That slice never leaves memory. */
  onlySlice?: { records: Records; devices: Devices };
}

/** Leaves out an attribute that is in doubt, so that neither a typing error nor an outage switches a whole fleet. */
export async function readAttributes(context: SyncContext): Promise<void> {
  const { pass, progress, registry } = context;
  const read =
    registry && (await pass.step(() => pass.budget.retryOnThrottle(() => registry.applicationAttributes())));
  context.attributes = {};
  if (!read) return;
  for (const name of ['deviceintegrationdefault', 'dtdlmodelid'] as const) {
    const facts = { attributes: {}, applicationAttributes: { [name]: read[name] } };
    const [warning] = policyOf(pass.application, facts).warnings;
    if (warning) pass.warn(warning);
    else {
      context.attributes[name] = read[name];
      progress.shared = { ...progress.shared, [name]: read[name] ?? '' };
    }
  }
}

export async function settingsDigest({ pass, identities }: SyncContext): Promise<string> {
  const settings = [pass.application, ...((await identities?.settings()) ?? [])];
  return createHash('sha256').update(JSON.stringify(settings)).digest('hex');
}

export async function saveProgress(context: SyncContext): Promise<void> {
  context.progress.settings ??= await settingsDigest(context);
  await context.store.write(context.progress);
}
