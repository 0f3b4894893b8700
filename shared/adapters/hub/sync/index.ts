// What the sync does in a hub, which is reached directly or through DPS.
import pLimit from 'p-limit';
import type { Application } from '../../../features/config/settings';
import type { IdentitySyncs } from '../../../features/devices/sync/identity-sync';
import { cached } from '../../../helpers/cache';
import { RateLimiter } from '../../../helpers/rate-limiter';
import type { AccessKey } from '../access-keys';
import { sameName } from '../ownership';
import type { HubParts } from '../provisioner';
import { awaitsOnRemoved, cleanUp, isCleaningUp, restore, retired } from './clean-up';
import { ExpectedIdentities } from './expected';
import { awaitsProvisioning, provision } from './provisioning';

/** With every application at once, each call would wait behind hundreds of others and miss its deadline. */
const PROVISIONED_AT_ONCE = 32;

/** Applications of one ID scope share the lowest of their rates. */
function registrationsPerSecond(applications: Application[], idScope: string): number {
  const rates = applications.map(({ dps }) =>
    dps && sameName(idScope, dps.idScope) ? dps.registrationsPerMinute : Infinity,
  );
  return Math.min(...rates) / 60;
}

/** `skipsSome`: this run of the sync leaves applications out. */
export function identitySyncs(own: HubParts, skipsSome: boolean): IdentitySyncs {
  const expected = new ExpectedIdentities(skipsSome);
  const provisioning = pLimit(PROVISIONED_AT_ONCE);
  const limiters = new Map<string, RateLimiter>();

  return (common) => {
    const pass = common.withParts({ ...common.parts, ...own });
    const { application, parts } = pass;
    const limiterOf = (idScope: string): RateLimiter =>
      cached(limiters, idScope.toLowerCase(), () => {
        const perSecond = registrationsPerSecond([...parts.config.applications.values()], idScope);
        return new RateLimiter(parts.clock, perSecond);
      });
    // Read only when it is needed, so that a bad secret does not keep a small application's records from changing.
    let access: AccessKey | undefined;
    return {
      async settings() {
        access = await parts.accessKeys.of(application);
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
          access = await parts.accessKeys.of(application);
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
