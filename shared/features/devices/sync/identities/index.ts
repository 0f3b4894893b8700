// All that the sync does only for a destination that has device identities: a hub, reached directly or through DPS.
import pLimit from 'p-limit';
import { cached } from '../../../../helpers/lazy';
import { RateLimiter } from '../../../../helpers/rate-limiter';
import type { Application } from '../../../config/settings';
import type { Access } from '../../access';
import { sameName } from '../../ownership';
import type { DeviceRecord } from '../../record';
import type { Batch } from '../records';
import { awaitsOnRemoved, cleanUp, isCleaningUp, restore, retired } from './clean-up';
import { ExpectedIdentities } from './expected';
import type { IdentityPass } from './pass';
import { awaitsProvisioning, provision } from './provisioning';

export type { IdentityParts } from './pass';

/** With every application at once, each call would wait behind hundreds of others and miss its deadline. */
const PROVISIONED_AT_ONCE = 32;

/** The identities of one application's devices, during one pass. */
export interface IdentitySync {
  /** What decides the devices' identities and is kept in a secret. A change of it starts a full sync. */
  settings(): Promise<unknown[]>;
  /** Whether `onRemoved` would still have to be applied, if the device left. */
  awaitsOnRemoved(record: DeviceRecord): boolean;
  /** The record of a device that has left, with the clean-up that is due. */
  retired(record: DeviceRecord): DeviceRecord;
  /** Whether `apply` may have something to do for the device. */
  hasWork(record: DeviceRecord, isServed: boolean): boolean;
  /** Called as the pass starts. Other applications' clean-ups wait for this batch, since a device may have moved. */
  expect(firstBatch: Promise<Batch | undefined>): void;
  /** Restores, cleans up and provisions identities. It reports what fails. */
  apply(batch: Batch): Promise<void>;
}

/** Applications of one ID scope share the lowest of their rates. */
function registrationsPerSecond(applications: Application[], idScope: string): number {
  const rates = applications.map(({ dps }) =>
    dps && sameName(idScope, dps.idScope) ? dps.registrationsPerMinute : Infinity,
  );
  return Math.min(...rates) / 60;
}

/** Makes the `IdentitySync` of each application in one pass. `skipsSome`: the pass leaves applications out. */
export function identitySyncs(skipsSome: boolean): (pass: IdentityPass) => IdentitySync | undefined {
  const expected = new ExpectedIdentities(skipsSome);
  const provisioning = pLimit(PROVISIONED_AT_ONCE);
  const limiters = new Map<string, RateLimiter>();

  return (pass) => {
    const { application, parts } = pass;
    if (application.broker) return undefined;
    const limiterOf = (idScope: string): RateLimiter =>
      cached(limiters, idScope.toLowerCase(), () => {
        const perSecond = registrationsPerSecond([...parts.config.applications.values()], idScope);
        return new RateLimiter(parts.clock, perSecond);
      });
    // Read only when it is needed, so that a bad secret does not keep a small application's records from changing.
    let access: Access | undefined;
    return {
      async settings() {
        access = await parts.accesses.of(application);
        return [access.scope, access.kind === 'hub' && access.policy.keyName];
      },
      awaitsOnRemoved: (record) => awaitsOnRemoved(pass, record),
      retired: (record) => retired(pass, record),
      hasWork: (record, isServed) =>
        isCleaningUp(pass, record) || (isServed && (!access || awaitsProvisioning(pass, access, record))),
      expect: (firstBatch) => expected.add(application, firstBatch),
      async apply(batch) {
        await restore(pass, batch.records);
        const served = batch.served();
        const provisionServed = async (): Promise<void> => {
          access = await parts.accesses.of(application);
          await provision(pass, access, served, limiterOf);
        };
        await Promise.all([
          cleanUp(pass, batch.records, expected),
          served.length > 0 && pass.step(() => provisioning(provisionServed)),
        ]);
      },
    };
  };
}
